#pragma once

#include <string>

#include "common/clock.h"
#include "deploy/ctl/terminal.h"
#include "proto/operator.pb.h"

namespace redoubt::ctl {

// To the millisecond.
std::string LocalTime(UnixMillis time);

// One line: when, how long after the failover's last step, and what.
std::string EventText(const v1::Event& event, const Terminal& terminal);

}  // namespace redoubt::ctl
