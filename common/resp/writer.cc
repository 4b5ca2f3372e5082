#include "common/resp/writer.h"

#include "common/numbers.h"

namespace redoubt {

void RespWriter::LargeBulk(std::string_view bytes) {
  out_->Commit(WriteHeader(out_->Reserve(kMaxHeader + bytes.size() + 2), '$', bytes.size()));
  out_->AppendBorrowed(bytes);
  out_->Append("\r\n");
}

void RespWriter::BulkInteger(int64_t value) {
  NumberBuffer buffer;
  Bulk(FormatInteger(value, buffer));
}

void RespWriter::BulkDouble(double value) {
  NumberBuffer buffer;
  Bulk(FormatDouble(value, buffer));
}

void RespWriter::Double(double value) {
  NumberBuffer buffer;
  const std::string_view text = FormatDouble(value, buffer);
  resp3_ ? Line(',', text) : Bulk(text);
}

void RespWriter::Bool(bool value) {
  resp3_ ? Line('#', value ? "t" : "f") : Integer(value ? 1 : 0);
}

void RespWriter::BigNumber(std::string_view digits) { resp3_ ? Line('(', digits) : Bulk(digits); }

void RespWriter::Verbatim(std::string_view text, std::string_view format) {
  if (!resp3_) return Bulk(text);
  Header('=', format.size() + 1 + text.size());
  for (const std::string_view part : {format, {":"}, text, {"\r\n"}}) out_->Append(part);
}

void RespWriter::BulkArray(std::span<const std::string_view> items) {
  Array(items.size());
  for (const std::string_view item : items) Bulk(item);
}

void RespWriter::HeaderAt(size_t mark, char type, int64_t value) {
  char header[kMaxHeader];
  out_->Insert(mark, {header, WriteHeader(header, type, value)});
}

void RespWriter::Line(char type, std::string_view text) {
  char* at = out_->Reserve(text.size() + 3);
  *at++ = type;
  for (const char c : text) *at++ = c == '\r' || c == '\n' ? ' ' : c;
  out_->Commit(WriteCrLf(at));
}

}  // namespace redoubt
