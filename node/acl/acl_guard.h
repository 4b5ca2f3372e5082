// Checks each request against the permissions of its client's user. Thread: the reactor's.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/acl/user.h"
#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class AclLog;
class ClientDescriber;

class AclGuard final : public Guard {
 public:
  struct Verdict {
    AclDenial::Reason reason;
    // The command, key or channel, or SORT's option.
    std::string_view object;
  };

  AclGuard(AclLog& log, const ClientDescriber& describer) : log_(log), describer_(describer) {}

  Status Admit(Request& request) override;
  // Returns why the request is denied, or nothing if it is allowed.
  std::optional<Verdict> Judge(const AclUser& user, const Command& command, Args args);

 private:
  AclLog& log_;
  const ClientDescriber& describer_;
  std::vector<AclRequest::Key> keys_;  // Reused, so that a check allocates nothing.
};

}  // namespace redoubt
