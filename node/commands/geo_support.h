// What the geo commands share: places and units as arguments and replies.
#pragma once

#include "node/commands/context.h"
#include "node/structures/geohash.h"

namespace redoubt {

// These leave a failure in `args`.
GeoPoint ReadGeoPoint(ArgParser& args);
double ReadMetersPerUnit(ArgParser& args);

void ReplyGeoPoint(RespWriter& reply, GeoPoint point);
// With four decimals.
void ReplyDistance(RespWriter& reply, double distance);

}  // namespace redoubt
