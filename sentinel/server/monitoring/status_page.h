// The page that a sentinel shows to a browser. It needs nothing from elsewhere.
#pragma once

#include <span>
#include <string>

#include "common/monitoring/http_server.h"
#include "proto/operator.pb.h"

namespace redoubt {

inline constexpr size_t kEventsOnPage = 40;

// `events` are newest first. `chosen` is the one group to draw, or empty.
HttpResponse StatusPage(const v1::TopologyReport& report, std::span<const v1::Event> events,
                        const std::string& chosen);

// What follows the '?' in the link to a group.
std::string QueryFor(std::string_view group);

}  // namespace redoubt
