// What CLIENT TRACKING and its relatives accept and reply, on a node and on a sentinel alike.
#pragma once

#include <optional>
#include <set>
#include <string>

#include "common/function_ref.h"
#include "common/resp/request_parser.h"
#include "common/resp/writer.h"
#include "common/result.h"

namespace redoubt {

struct TrackingOptions {
  int64_t redirect = 0;  // The id of the client that gets the messages, if it is another.
  bool broadcast = false;
  bool opt_in = false;
  bool opt_out = false;
  bool no_loop = false;
  std::set<std::string> prefixes;  // For `broadcast`; none overlaps another.
  bool redirect_broken = false;
  bool caching_chosen = false;  // CLIENT CACHING came just before.
};

// In all of these, `present` is null for a client that does not track.

// From the words after CLIENT TRACKING. Nothing for OFF.
Result<std::optional<TrackingOptions>> ParseTracking(Args words, const TrackingOptions* present,
                                                     FunctionRef<bool(int64_t id)> client_exists);
Status CheckCaching(std::string_view choice, const TrackingOptions* present);
inline int64_t RedirectOf(const TrackingOptions* present) {
  return present != nullptr ? present->redirect : -1;
}
void WriteTrackingInfo(RespWriter& reply, const TrackingOptions* present);

}  // namespace redoubt
