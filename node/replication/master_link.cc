#include "node/replication/master_link.h"

#include <algorithm>
#include <array>

#include "common/log.h"
#include "common/numbers.h"
#include "common/text.h"
#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/pipeline.h"
#include "node/replication/directives.h"
#include "node/replication/history.h"

namespace redoubt {
namespace {

// Far above any command or transaction that a master accepts by default.
constexpr size_t kMaxPendingBytes = size_t{4} << 30;
// Acks are cumulative, so none need pile up behind a master that does not read.
constexpr size_t kMaxUnsentAckBytes = 4 << 10;

// The command worked on the master's data and does not fit ours, so the two differed already. Any
// other error means that the master can do something that we cannot.
bool IsConflict(std::string_view error) {
  constexpr std::string_view kConflicts[] = {"WRONGTYPE",
                                             "BUSYKEY",
                                             "BUSYGROUP",
                                             "NOGROUP",
                                             "ERR no such key",
                                             "ERR index out of range",
                                             "ERR value is not",
                                             "ERR hash value is not",
                                             "ERR increment",
                                             "ERR resulting score",
                                             "ERR The ID specified in X",
                                             "ERR The XGROUP subcommand requires",
                                             "ERR Library not found"};
  return std::ranges::any_of(kConflicts, [&](auto start) { return error.starts_with(start); });
}

}  // namespace

MasterLink::MasterLink(Environment environment, std::string_view early_input, OnLost on_lost)
    : environment_(environment), on_lost_(std::move(on_lost)) {
  client_.kind = Client::Kind::kMaster;
  client_.connection = this;
  client_.authenticated = true;
  client_.db = environment_.history.stream_db();
  environment_.clients.Register(client_);
  carried_.Append(early_input);
}

void MasterLink::OnInput() {
  NoteInput();
  Apply();
}

void MasterLink::NoteInput() {
  heard_at_ = environment_.reactor.clock().Now();
  has_news_ = true;
}

void MasterLink::Apply() {
  if (!has_news_ || closed()) return;
  has_news_ = false;
  const bool carrying = !carried_.empty();
  if (carrying) {
    carried_.Append(input());
    Consume(input().size());
  }
  const std::string_view pending = carrying ? carried_.view() : input();
  const Pipeline::Replayed replayed = environment_.pipeline.ReplayTurn(
      client_, pending.substr(queued_bytes_),
      [this](Args command, std::string_view error) { return OnCommandFailed(command, error); });

  const size_t applied = replayed.committed == 0 ? 0 : queued_bytes_ + replayed.committed;
  queued_bytes_ += replayed.consumed - applied;
  environment_.history.AppendApplied(pending.substr(0, applied), client_.db);
  carrying ? carried_.Consume(applied) : Consume(applied);
  carried_.Trim();

  if (!replayed.status.ok()) return Fail(replayed.status, true);
  if (pending_bytes() > kMaxPendingBytes) Fail(Error("it sends a command of over 4 GB"), true);
  over_budget_ = replayed.yielded;
  if (over_budget_) Yield(pending_bytes());
}

Status MasterLink::OnCommandFailed(Args command, std::string_view error) {
  ++environment_.failed_commands;
  // Only the name and the key: values are the user's secrets.
  const std::string what =
      fmt::format("its command {} {} failed here: {}", Quote(command[0].substr(0, 64)),
                  Quote(command.size() > 1 ? command[1].substr(0, 128) : ""),
                  error.substr(0, error.find(", with args")));
  const bool member = environment_.directives.managed();
  const bool conflict = IsConflict(error);
  // A writable replica is expected to differ.
  diverged_ |= conflict && (member || environment_.read_only);
  // A member's acknowledgement says that it could take the master's place.
  if (!conflict || member || environment_.on_error != "ignore") {
    // To continue would run the rest of the transaction a second time.
    diverged_ |= EqualsIgnoreCase(command[0], "exec");
    return ErrorText{what};
  }
  if (heard_at_ >= next_error_log_at_) {
    next_error_log_at_ = heard_at_ + Seconds(1);
    log::Warning("This replica may differ from its master, as {}", what);
  }
  return Ok();
}

void MasterLink::Acknowledge(std::optional<ReplOffset> synced, bool always) {
  const ReplOffset offset = environment_.history.stream().offset();
  // While a large command arrives, this is all that a group's master can see of our progress.
  // Input that only waits for its turn is none.
  const bool inside_command =
      environment_.directives.managed() && !has_news_ && !over_budget_ && pending_bytes() > 0;
  const ReplOffset arrived = inside_command ? offset + pending_bytes() : told_arrived_;
  if (!always && acknowledged_ == offset && acknowledged_synced_ == synced &&
      told_arrived_ == arrived)
    return;
  if (output().size() > kMaxUnsentAckBytes) return;
  acknowledged_ = offset;
  acknowledged_synced_ = synced;
  told_arrived_ = arrived;
  std::array<NumberBuffer, 3> digits;
  std::array<std::string_view, 7> words{"REPLCONF"};
  size_t count = 1;
  const auto add = [&](std::string_view name, ReplOffset value) {
    words[count] = name;
    words[count + 1] = FormatInteger(static_cast<int64_t>(value), digits[count / 2]);
    count += 2;
  };
  add("ACK", offset);
  if (synced) add("FACK", *synced);
  if (inside_command) add("ARRIVED", arrived);
  RespWriter(output()).BulkArray(Args(words.data(), count));
  Flush();
}

void MasterLink::Fail(const Status& cause, bool our_fault) {
  const OnLost on_lost = on_lost_;
  Abandon();
  if (on_lost) on_lost(cause, our_fault);
}

void MasterLink::Abandon() {
  on_lost_ = nullptr;
  Close();
}

void MasterLink::OnClosed() {
  Fail(Error("the connection was closed"), false);
  environment_.clients.Unregister(client_);
}

}  // namespace redoubt
