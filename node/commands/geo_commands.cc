// Adding places and looking them up by name. A geo key is a sorted set with geohashes for scores.
#include <vector>

#include "node/commands/families.h"
#include "node/commands/geo_support.h"
#include "node/commands/sorted_set_support.h"

namespace redoubt {
namespace {

std::optional<GeoPoint> PlaceOf(const SortedSetValue* set, std::string_view member) {
  const std::optional<double> score = set != nullptr ? set->Score(member) : std::nullopt;
  return score ? std::optional(DecodeGeohash(*score)) : std::nullopt;
}

Status GeoAdd(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  AddOptions options;
  while (options.ReadCommonFlag(args)) continue;
  if (args.AtEnd() || args.remaining() % 3 != 0 || (options.only_new && options.only_existing)) {
    return errors::kSyntax;
  }
  std::vector<ScoredMember> members(args.remaining() / 3);
  for (ScoredMember& member : members) {
    member = {static_cast<double>(EncodeGeohash(ReadGeoPoint(args))), args.String()};
  }
  REDOUBT_TRY(args.Check());
  return AddMembers(ctx, key, options, members);
}

Status GeoDist(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const Args members = args.Take(2);
  const double meters_per_unit = args.remaining() == 1 ? ReadMetersPerUnit(args) : 1;
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(key));
  const std::optional<GeoPoint> from = PlaceOf(set, members[0]);
  const std::optional<GeoPoint> to = PlaceOf(set, members[1]);
  if (from && to) {
    ReplyDistance(ctx.reply(), DistanceMeters(*from, *to) / meters_per_unit);
  } else {
    ctx.reply().Null();
  }
  return Ok();
}

void ReplyPosition(RespWriter& reply, std::optional<GeoPoint> place) {
  place ? ReplyGeoPoint(reply, *place) : reply.NullArray();
}

void ReplyGeohash(RespWriter& reply, std::optional<GeoPoint> place) {
  if (!place) return reply.Null();
  const auto text = GeohashText(*place);
  reply.Bulk({text.data(), text.size()});
}

template <auto kReplyPlace>
Status EachPlace(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(args.String()));
  ctx.reply().Array(args.remaining());
  for (const std::string_view member : args.Rest()) kReplyPlace(ctx.reply(), PlaceOf(set, member));
  return Ok();
}

constexpr KeySpec kGeoRead = KeyAt(1, key::kRO | key::kAccess);

// clang-format off
constexpr CommandSpec kGeoCommands[] = {
    {"geoadd", -5, kWrite | kDenyOom, acl::kGeo, {KeyAt(1, key::kRW | key::kUpdate)}, GeoAdd,
     "Adds places, or moves them."},
    {"geodist", -4, kReadOnly, acl::kGeo, {kGeoRead}, GeoDist,
     "Measures the distance between two places."},
    {"geohash", -2, kReadOnly, acl::kGeo, {kGeoRead}, EachPlace<ReplyGeohash>,
     "Gives places as geohash strings."},
    {"geopos", -2, kReadOnly, acl::kGeo, {kGeoRead}, EachPlace<ReplyPosition>,
     "Gives places as longitude and latitude."},
};
// clang-format on

}  // namespace

CommandFamily GeoCommands() { return {"geo", kGeoCommands}; }

}  // namespace redoubt
