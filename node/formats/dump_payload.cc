#include "node/formats/dump_payload.h"

#include "common/function_ref.h"
#include "node/formats/rdb_hash.h"
#include "node/formats/rdb_value_reader.h"
#include "node/formats/rdb_value_writer.h"

namespace redoubt {
namespace {

constexpr ErrorText kBadFormat{"ERR Bad data format"};
constexpr size_t kFooterBytes = sizeof(uint16_t) + sizeof(uint64_t);

struct StringSink final : ByteSink {
  Status Write(std::string_view bytes) override {
    text += bytes;
    return Ok();
  }
  std::string text;
};

std::string Seal(int version, bool compress, FunctionRef<void(RdbOutput&)> write_body) {
  StringSink sink;
  RdbOutput out(sink, compress);
  write_body(out);
  out.Fixed(static_cast<uint16_t>(version));
  out.Fixed(out.Checksum());
  REDOUBT_CHECK(out.Flush().ok());
  return std::move(sink.text);
}

Result<std::string_view> Unseal(std::string_view payload) {
  constexpr ErrorText kBadSeal{"ERR DUMP payload version or checksum are wrong"};
  if (payload.size() < kFooterBytes) return kBadSeal;
  RdbInput in(payload);
  const std::string_view body = in.Bytes(payload.size() - kFooterBytes);
  if (in.Fixed<uint16_t>() > rdb::kLastValkeyVersion) return kBadSeal;
  const uint64_t checksum = in.Checksum();
  if (in.Fixed<uint64_t>() != checksum) return kBadSeal;
  return body;
}

int PayloadVersion(std::string_view payload) {
  return RdbInput(payload.substr(payload.size() - kFooterBytes)).Fixed<uint16_t>();
}

}  // namespace

std::string DumpValue(const Entry& entry, bool compress, rdb::Family family) {
  return Seal(rdb::VersionFor(family, HasFieldDeadlines(entry)), compress, [&](RdbOutput& out) {
    out.Byte(static_cast<uint8_t>(RdbTypeOf(entry, family)));
    WriteRdbValue(entry, family, out);
  });
}

std::string DumpValueInCommonVersion(const Entry& entry) {
  if (!HasFieldDeadlines(entry)) return DumpValue(entry, /*compress=*/false);
  return Seal(rdb::kCommonVersion, /*compress=*/false, [&](RdbOutput& out) {
    out.Byte(static_cast<uint8_t>(rdb::Type::kHash));
    WriteRdbHashPairs(entry.value<HashValue>(), out);
  });
}

bool IsInCommonVersion(std::string_view payload) {
  return PayloadVersion(payload) <= rdb::kCommonVersion;
}

Result<EntryPtr> RestoreValue(std::string_view payload, std::string_view key, UnixMillis expiry,
                              const EncodingLimits& limits) {
  REDOUBT_TRY_ASSIGN(const std::string_view body, Unseal(payload));
  RdbInput in(body);
  const int version = PayloadVersion(payload);
  const auto type = static_cast<rdb::Type>(in.Byte());
  EntryPtr entry = RdbValueReader(in, limits).Read(version, type, key, expiry);
  if (entry != nullptr) return entry;
  // In a version that is known whole, an unknown type is damage.
  const bool is_later =
      version > rdb::kRedisVersionWithDeadlines && version != rdb::kFirstValkeyVersion;
  if (is_later && !IsKnownRdbType(version, type))
    return Error("ERR Bad data format: {}", in.status().message());
  return kBadFormat;
}

std::string DumpFunctions(const FunctionSources& functions, bool compress) {
  return Seal(rdb::kCommonVersion, compress, [&](RdbOutput& out) {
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
