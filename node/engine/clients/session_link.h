// What the engine tells a client's session, if it has one. node/sessions implements it.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/resp/request_parser.h"

namespace redoubt {

struct Command;

class SessionLink {
 public:
  enum class Verdict : uint8_t {
    kRun,
    // The session has dealt with the request, which is to be consumed.
    kTaken,
    kPostpone,
  };

  virtual ~SessionLink() = default;

  // Around each request of `bytes` bytes. `command` may be null, and `args` may be replaced.
  // AfterRequest is left out if a guard postpones the request.
  virtual Verdict BeforeRequest(const Command* command, Args& args, size_t bytes) = 0;
  virtual void AfterRequest(size_t bytes) = 0;
  // Ends a run of requests that all came through sessions, on whichever of those sessions.
  virtual void EndRun() = 0;
  // Input has arrived while a request is postponed.
  virtual void OnInputWhilePostponed() = 0;
  // The client's output is about to be released.
  virtual void BeforeRelease() = 0;

  // The request begins to block. TimeLeft gives the timeout that applies; 0 means none.
  virtual int64_t TimeLeft(int64_t timeout_millis) = 0;
  virtual void OnRetryAs(Args retry_as) = 0;
  // Around each new run of a blocked command.
  virtual void BeforeRetry() = 0;
  virtual void AfterRetry() = 0;
  virtual void OnUnblocked() = 0;

  // The client has logged in or, without a password, has become the default user again.
  virtual void OnLogin(std::optional<std::string_view> password) = 0;
  // The node is closing the connection on purpose, so the session must not be resumed.
  virtual void OnDismissed(std::string_view reason) = 0;
};

}  // namespace redoubt
