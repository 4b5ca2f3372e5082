// ziplist = total bytes (4) | offset of the last entry (4) | count (2) | entry ... | 0xff
//   entry = size of the entry before | encoding | data
//  zipmap = count (1) | pair ... | 0xff
//    pair = size | field | size | padding's size (1) | value | padding
#include "node/formats/legacy_encodings.h"

#include "node/formats/rdb_input.h"

namespace redoubt {
namespace {

constexpr uint8_t kEndMark = 0xff;
// As the first byte of a size: four more follow.
constexpr uint8_t kWideSize = 0xfe;

uint32_t SizeAfter(uint8_t lead, RdbInput& in) {
  return lead == kWideSize ? in.Fixed<uint32_t>() : lead;
}

Element ReadZiplistElement(RdbInput& in) {
  const uint8_t lead = in.Byte();
  if (lead < 0x40) return in.Bytes(lead);
  if (lead < 0x80) return in.Bytes((lead & 0x3f) << 8 | in.Byte());
  if (lead < 0xc0) return in.Bytes(__builtin_bswap32(in.Fixed<uint32_t>()));
  if (lead >= 0xf1 && lead <= 0xfd) return int64_t{lead - 0xf1};
  switch (lead) {
    case 0xfe:
      return int64_t{in.Fixed<int8_t>()};
    case 0xc0:
      return int64_t{in.Fixed<int16_t>()};
    case 0xf0: {
      const int64_t low = in.Fixed<uint16_t>();
      return int64_t{in.Fixed<int8_t>()} * 0x10000 + low;
    }
    case 0xd0:
      return int64_t{in.Fixed<int32_t>()};
    case 0xe0:
      return in.Fixed<int64_t>();
    default:
      in.Fail(ErrorText{"an entry has an unknown encoding"});
      return int64_t{0};
  }
}

void Add(Listpack& pack, Element element, RdbInput& in) {
  if (!pack.HasRoomFor(Listpack::EntryBytes(element))) in.Fail(ErrorText{"it is too large"});
  if (in.ok()) pack.Append(element);
}

}  // namespace

Result<Listpack> ListpackFromZiplist(std::string_view bytes) {
  constexpr uint16_t kUnknownCount = 0xffff;
  RdbInput in(bytes);
  const auto total = in.Fixed<uint32_t>();
  const auto declared_last = in.Fixed<uint32_t>();
  const auto count = in.Fixed<uint16_t>();

  Listpack pack;
  uint64_t last = in.offset();
  for (uint8_t lead = in.Byte(); in.ok() && lead != kEndMark; lead = in.Byte()) {
    const uint64_t start = in.offset() - 1;
    if (SizeAfter(lead, in) != start - last) in.Fail(ErrorText{"an entry's back link is wrong"});
    last = start;
    Add(pack, ReadZiplistElement(in), in);
  }
  if (total != bytes.size() || total != in.offset() || declared_last != last ||
      (count != kUnknownCount && count != pack.size()))
    in.Fail(ErrorText{"its header disagrees with its entries"});
  REDOUBT_TRY(in.status().WithContext("damaged ziplist"));
  return pack;
}

Result<Listpack> ListpackFromZipmap(std::string_view bytes) {
  constexpr uint8_t kUnknownCount = 254;
  RdbInput in(bytes);
  const uint8_t count = in.Byte();

  Listpack pack;
  for (uint8_t lead = in.Byte(); in.ok() && lead != kEndMark; lead = in.Byte()) {
    Add(pack, in.Bytes(SizeAfter(lead, in)), in);
    const uint32_t value_size = SizeAfter(in.Byte(), in);
    const uint8_t padding = in.Byte();
    Add(pack, in.Bytes(value_size), in);
    in.Bytes(padding);
  }
  if (in.offset() != bytes.size() || (count < kUnknownCount && count != pack.size() / 2))
    in.Fail(ErrorText{"its header disagrees with its entries"});
  REDOUBT_TRY(in.status().WithContext("damaged zipmap"));
  return pack;
}

}  // namespace redoubt
