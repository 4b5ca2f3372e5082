// ACL on a sentinel. Users belong to one sentinel, unlike groups. Thread: the reactor's.
#pragma once

#include "common/acl/administration.h"
#include "sentinel/server/config/overrides.h"
#include "sentinel/server/resp/front_end.h"

namespace redoubt::sentinel {

class AccessCommands final : private AclAdministration {
 public:
  AccessCommands(FrontEnd& front, Driver& driver, SentinelOptions& options,
                 const Overrides& overrides);

 private:
  Status DryRun(Client& client, Args args) const;

  AclDialect Dialect() const override;
  std::vector<std::string_view> CommandsIn(uint32_t category) const override;
  Result<AclUsers> ReadUsers() const override;
  void Dismiss(const AclUser& user) override;
  Status Changed() override;

  FrontEnd& front_;
  Driver& driver_;
  const SentinelOptions& options_;
  const Overrides& overrides_;
};

}  // namespace redoubt::sentinel
