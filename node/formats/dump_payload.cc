#include "node/formats/dump_payload.h"

#include "common/function_ref.h"
#include "node/formats/rdb_value_reader.h"
#include "node/formats/rdb_value_writer.h"

namespace redoubt {
namespace {

constexpr ErrorText kBadFormat{"ERR Bad data format"};

struct StringSink final : ByteSink {
  Status Write(std::string_view bytes) override {
    text += bytes;
    return Ok();
  }
  std::string text;
};

std::string Seal(bool compress, FunctionRef<void(RdbOutput&)> write_body) {
  StringSink sink;
  RdbOutput out(sink, compress);
  write_body(out);
  out.Fixed<uint16_t>(rdb::kWrittenVersion);
  out.Fixed(out.Checksum());
  REDOUBT_CHECK(out.Flush().ok());
  return std::move(sink.text);
}

Result<std::string_view> Unseal(std::string_view payload) {
  constexpr ErrorText kBadSeal{"ERR DUMP payload version or checksum are wrong"};
  constexpr size_t kFooterBytes = sizeof(uint16_t) + sizeof(uint64_t);
  if (payload.size() < kFooterBytes) return kBadSeal;
  RdbInput in(payload);
  const std::string_view body = in.Bytes(payload.size() - kFooterBytes);
  if (in.Fixed<uint16_t>() > rdb::kNewestVersion) return kBadSeal;
  const uint64_t checksum = in.Checksum();
  if (in.Fixed<uint64_t>() != checksum) return kBadSeal;
  return body;
}

}  // namespace

std::string DumpValue(const Entry& entry, bool compress) {
  return Seal(compress, [&](RdbOutput& out) {
    out.Byte(static_cast<uint8_t>(RdbTypeOf(entry)));
    WriteRdbValue(entry, out);
  });
}

Result<EntryPtr> RestoreValue(std::string_view payload, std::string_view key, UnixMillis expiry,
                              const EncodingLimits& limits) {
  REDOUBT_TRY_ASSIGN(const std::string_view body, Unseal(payload));
  RdbInput in(body);
  EntryPtr entry = RdbValueReader(in, limits).Read(static_cast<rdb::Type>(in.Byte()), key, expiry);
  if (entry == nullptr) return kBadFormat;
  return entry;
}

std::string DumpFunctions(const FunctionSources& functions, bool compress) {
  return Seal(compress, [&](RdbOutput& out) {
    for (const std::string& library : functions) {
      out.Byte(rdb::kFunction);
      out.String(library);
    }
  });
}

Result<FunctionSources> RestoreFunctions(std::string_view payload) {
  REDOUBT_TRY_ASSIGN(const std::string_view body, Unseal(payload));
  RdbInput in(body);
  FunctionSources functions;
  while (in.offset() < body.size()) {
    if (in.Byte() != rdb::kFunction) return ErrorText{"ERR given type is not a function"};
    functions.emplace_back(in.String());
    if (!in.ok()) return kBadFormat;
  }
  return functions;
}

}  // namespace redoubt
