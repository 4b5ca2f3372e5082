#pragma once

#include <charconv>
#include <cstdint>
#include <initializer_list>
#include <span>
#include <string_view>

#include "common/byte_buffer.h"

namespace redoubt {

// Encodes replies straight into a buffer. RESP3 types take their RESP2 shapes when protocol is 2.
class RespWriter {
 public:
  explicit RespWriter(ByteBuffer& out, int protocol = 2) : out_(&out), resp3_(protocol == 3) {}

  ByteBuffer& buffer() const { return *out_; }
  bool resp3() const { return resp3_; }
  int protocol() const { return resp3_ ? 3 : 2; }
  void set_protocol(int protocol) { resp3_ = protocol == 3; }

  void Ok() { out_->Append("+OK\r\n"); }
  // Line breaks in `text` become spaces. An error starts with its code: "ERR syntax error".
  void Simple(std::string_view text) { Line('+', text); }
  void Error(std::string_view text) { Line('-', text); }
  void Integer(int64_t value) { Header(':', value); }
  void Bulk(std::string_view bytes) {
    char* at = WriteHeader(out_->Reserve(kMaxHeader + bytes.size() + 2), '$', bytes.size());
    out_->Commit(WriteCrLf(at + bytes.copy(at, bytes.size())));
  }
  // For a stored value, which is not copied if it is large; see ByteBuffer::AppendBorrowed.
  void BorrowedBulk(std::string_view bytes) {
    bytes.size() < kWorthBorrowing ? Bulk(bytes) : LargeBulk(bytes);
  }
  void BulkInteger(int64_t value);
  void BulkDouble(double value);
  void Null() { out_->Append(resp3_ ? "_\r\n" : "$-1\r\n"); }
  void NullArray() { out_->Append(resp3_ ? "_\r\n" : "*-1\r\n"); }
  void Double(double value);
  void Bool(bool value);
  void BigNumber(std::string_view digits);
  void Verbatim(std::string_view text, std::string_view format = "txt");

  // Each is followed by its elements; a map's by key, value, key, value.
  void Array(size_t size) { Header('*', size); }
  void Map(size_t pairs) { resp3_ ? Header('%', pairs) : Header('*', pairs * 2); }
  void Set(size_t size) { Header(resp3_ ? '~' : '*', size); }
  void Push(size_t size) { Header(resp3_ ? '>' : '*', size); }

  // For a size known only afterwards: take a Mark, write the elements, then put the header there.
  // That moves the elements, so prefer counting first.
  size_t Mark() const { return out_->size(); }
  void ArrayAt(size_t mark, size_t size) { HeaderAt(mark, '*', size); }
  void MapAt(size_t mark, size_t pairs) {
    HeaderAt(mark, resp3_ ? '%' : '*', resp3_ ? pairs : pairs * 2);
  }
  void SetAt(size_t mark, size_t size) { HeaderAt(mark, resp3_ ? '~' : '*', size); }

  // An array of bulk strings, which is also the form of a request.
  void BulkArray(std::span<const std::string_view> items);
  void BulkArray(std::initializer_list<std::string_view> items) {
    BulkArray(std::span(items.begin(), items.size()));
  }

 private:
  static constexpr size_t kMaxHeader = 24;
  static constexpr size_t kWorthBorrowing = 16 << 10;

  static char* WriteCrLf(char* at) {
    std::memcpy(at, "\r\n", 2);
    return at + 2;
  }
  static char* WriteHeader(char* at, char type, int64_t value) {
    *at++ = type;
    if (static_cast<uint64_t>(value) >= 100)
      return WriteCrLf(std::to_chars(at, at + 20, value).ptr);
    if (value >= 10) *at++ = static_cast<char>('0' + value / 10);
    *at++ = static_cast<char>('0' + value % 10);
    return WriteCrLf(at);
  }
  void Header(char type, int64_t value) {
    out_->Commit(WriteHeader(out_->Reserve(kMaxHeader), type, value));
  }
  void HeaderAt(size_t mark, char type, int64_t value);
  void Line(char type, std::string_view text);
  void LargeBulk(std::string_view bytes);

  ByteBuffer* out_;
  bool resp3_;
};

}  // namespace redoubt
