// Finds the group that the operator means.
#pragma once

#include <string>

#include "deploy/ctl/sentinel_client.h"

namespace redoubt::ctl {

// Null if there is none.
const v1::TopologyReport::Group* FindGroup(const v1::TopologyReport& report,
                                           const std::string& name);

// Leaves only that group in the report; without a name, all.
Outcome NarrowTo(const std::string& name, v1::TopologyReport& report);

// Asks for the group called `name`, or without a name for the only one.
Outcome ChooseGroup(SentinelClient& sentinel, const std::string& name,
                    v1::TopologyReport::Group& chosen);

}  // namespace redoubt::ctl
