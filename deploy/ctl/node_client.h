// Blocking RESP calls to a node, for the subcommands that the sentinels cannot answer.
#pragma once

#include <string>
#include <vector>

#include "common/resp/blocking_link.h"
#include "common/tls/context.h"
#include "deploy/ctl/outcome.h"
#include "proto/rpc/access.h"

namespace redoubt::ctl {

class NodeClient {
 public:
  using Words = std::vector<std::string_view>;

  explicit NodeClient(BlockingLink link) : link_(std::move(link)) {}

  // An error reply is a failure, with its text.
  Result<RespValue> Call(const Words& command);
  // Without waiting for the reply.
  Status Send(const Words& command);
  Status LogIn(const Login& login);

  BlockingLink& link() { return link_; }

 private:
  BlockingLink link_;
};

// Knows how to reach the nodes. An address is HOST:PORT.
class Nodes {
 public:
  // A login that is only `guessed` is tried only on a node that asks for one.
  Nodes(Login login, bool guessed, SharedTls tls, Duration timeout)
      : login_(std::move(login)), guessed_(guessed), tls_(std::move(tls)), timeout_(timeout) {}

  // Logged in as the operator.
  Result<NodeClient> Connect(std::string_view address) const;
  Result<NodeClient> ConnectAnonymously(std::string_view address) const;
  // Whether any server, a sentinel too, gives any reply there within a second.
  bool Answers(std::string_view address) const;

 private:
  Login login_;
  bool guessed_;
  SharedTls tls_;
  Duration timeout_;
};

// Whether a call failed for its user, password or permissions.
bool IsDenial(const Status& failure);
// What to tell the operator about a failed call to that node.
Outcome NodeFailure(std::string_view address, const Status& failure);

}  // namespace redoubt::ctl
