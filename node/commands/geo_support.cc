#include "node/commands/geo_support.h"

#include <charconv>

namespace redoubt {
namespace {

// A double in RESP3, but with all the decimals that Redis 7.2 gives it.
void ReplyCoordinate(RespWriter& reply, double degrees) {
  const std::string text = FormatLongDouble(degrees);
  reply.resp3() ? reply.buffer().Append("," + text + "\r\n") : reply.Bulk(text);
}

}  // namespace

GeoPoint ReadGeoPoint(ArgParser& args) {
  const GeoPoint point{args.Double(), args.Double()};
  if (IsIndexable(point)) return point;
  args.Fail(
      Error("ERR invalid longitude,latitude pair {:f},{:f}", point.longitude, point.latitude));
  return {};
}

double ReadMetersPerUnit(ArgParser& args) {
  if (args.Keyword("km")) return 1000;
  if (args.Keyword("ft")) return 0.3048;
  if (args.Keyword("mi")) return 1609.34;
  if (!args.Keyword("m"))
    args.Fail(ErrorText{"ERR unsupported unit provided. please use M, KM, FT, MI"});
  return 1;
}

void ReplyGeoPoint(RespWriter& reply, GeoPoint point) {
  reply.Array(2);
  ReplyCoordinate(reply, point.longitude);
  ReplyCoordinate(reply, point.latitude);
}

void ReplyDistance(RespWriter& reply, double distance) {
  NumberBuffer text;
  char* const end =
      std::to_chars(text.begin(), text.end(), distance, std::chars_format::fixed, 4).ptr;
  reply.Bulk({text.data(), end});
}

}  // namespace redoubt
