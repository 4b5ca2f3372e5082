// The state of a session's connection: reports its changes, and restores it on another connection.
//
// The state comes back from the client, so it is restored by running commands with the client's own
// permissions. A forged state can do nothing that the client could not ask for.
// Thread: the reactor's.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/resp/owned_args.h"
#include "common/resp/session_protocol.h"
#include "common/resp/subscriptions.h"
#include "common/result.h"

namespace redoubt {

class CommandTable;
class Dispatcher;
class Tracking;
class Transactions;
struct Client;
struct Command;

class ConnectionState {
 public:
  struct Services {
    const CommandTable& table;
    Dispatcher& dispatcher;
    Transactions& transactions;
    const Subscriptions& subscriptions;
    Tracking& tracking;
  };

  // `reported` is the state that the client holds.
  ConnectionState(const Services& services, Client& client, SessionState reported)
      : services_(services), client_(client), reported_(std::move(reported)) {}

  // Makes the connection what the client holds, and leaves no reply in its output.
  Status Restore();
  // Call this once the open MULTI, if there is one, has been queued again.
  void RestoreTransaction();
  // Tells a client that may hold a cache to drop it. That is a message, so it needs a frame.
  void InvalidateCache();
  // What the request that was blocked stood for, if that differs from what the client sent.
  const std::string* BlockedAs() const;

  // After each request that may have changed the state. Data commands need no call.
  void NoteRequest(const Command* command);
  // Before such a request, while its arguments can be read.
  void NoteChannels(const Command& command, Args args);
  void NoteLogin(std::optional<std::string_view> password);
  void NoteBlockedAs(Args request);
  void NoteUnblocked();

  // The changes since the last ClearChanges. It looks at the connection only if a note says so.
  std::string_view CollectChanges() {
    if (stale_) Compare();
    return changes_;
  }
  void ClearChanges() {
    if (!changes_.empty()) changes_ = std::string();
  }

 private:
  void Compare();
  void CompareSubscriptions();
  void Report(std::string_view name, std::optional<std::string_view> value);
  void ReportText(std::string_view name, std::string_view text);
  void ReportFlag(std::string_view name, bool set);

  Status RestoreSettings();
  Status RestoreTracking();
  Status RestoreSubscriptions();
  Status Run(Args args);
  Status Run(std::initializer_list<std::string_view> args) {
    return Run(Args(args.begin(), args.size()));
  }

  const Services& services_;
  Client& client_;
  SessionState reported_;
  std::string changes_;
  // The channels that requests have named since the last comparison. Comparing only those keeps
  // the cost of a SUBSCRIBE independent of how many subscriptions there are.
  std::vector<std::string> named_channels_;
  size_t reported_subscriptions_ = 0;
  bool stale_ = true;
  bool any_channel_ = false;
};

}  // namespace redoubt
