// The ACL command, as nodes and sentinels share it. Each says what a change means for its clients.
//
// Invariant: a user is removed only after Dismiss, and Changed follows every change.
// Thread: the one that owns the users.
#pragma once

#include <string>
#include <vector>

#include "common/acl/denial_log.h"
#include "common/acl/users.h"
#include "common/resp/request_parser.h"

namespace redoubt {

class Subscriptions;

class AclAdministration {
 public:
  // `path` is `aclfile`, or empty.
  AclAdministration(AclUsers& users, const std::string& path, AclLog& log)
      : users_(users), path_(path), log_(log) {}
  virtual ~AclAdministration() = default;

  const AclUsers& users() const { return users_; }

  // The subcommands. Each takes the words after its name, of which the caller has checked the
  // least number, and writes its reply unless it fails.
  using Subcommand = Status (AclAdministration::*)(Args, RespWriter&);
  Status Cat(Args args, RespWriter& reply);
  Status DelUser(Args args, RespWriter& reply);
  Status GenPass(Args args, RespWriter& reply);
  Status GetUser(Args args, RespWriter& reply);
  Status List(Args args, RespWriter& reply);
  Status Load(Args args, RespWriter& reply);
  Status Log(Args args, RespWriter& reply);
  Status Save(Args args, RespWriter& reply);
  Status SetUser(Args args, RespWriter& reply);
  Status Users(Args args, RespWriter& reply);

 protected:
  const std::string& path() const { return path_; }
  bool has_file() const { return !path_.empty(); }
  Status Replace(const AclUsers& next);

 private:
  virtual AclDialect Dialect() const = 0;
  virtual std::vector<std::string_view> CommandsIn(uint32_t category) const = 0;
  // The users as a start would find them now.
  virtual Result<AclUsers> ReadUsers() const = 0;
  // No client may point to `user` after this.
  virtual void Dismiss(const AclUser& user) = 0;
  // An error is the reply, though the change stands.
  virtual Status Changed() = 0;

  void Erase(const AclUser& user);

  AclUsers& users_;
  const std::string& path_;
  AclLog& log_;
};

// For CAT, GENPASS and LOG. `subcommand` is as the error is to spell it.
Status AtMostOneAclArgument(std::string_view subcommand, Args args);

bool MayStaySubscribed(const AclUser& user, const Subscriptions& subscriptions, void* client);

// For ACL DRYRUN: unlike a client's error, it names the key or the channel.
std::string ExplainDenial(const AclUser& user, AclDenial::Reason reason, std::string_view object);

// The error for a client whose request was denied.
Status DenialError(const AclUser& user, AclDenial::Reason reason, std::string_view object);

}  // namespace redoubt
