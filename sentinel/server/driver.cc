#include "sentinel/server/driver.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>

#include "common/text.h"
#include "proto/model/state_file.h"

namespace redoubt {
namespace {

// A sentinel that takes part in the ensemble can change any group.
constexpr std::string_view kActAsSentinel = "sentinel|set";

// The file is named by port, because the stock config gives all sentinels of a host the same `dir`.
std::string StatePath(const SentinelOptions& options) {
  return fmt::format("sentinel-{}.state", options.port_in_group());
}

// Two sentinels with one state file would share an id, and vote twice.
Result<Fd> LockState(const SentinelOptions& options) {
  Result<Fd> lock =
      OpenFile(fmt::format("sentinel-{}.lock", options.port_in_group()), O_RDWR | O_CREAT);
  REDOUBT_TRY(lock.status().WithContext("'dir' must be writable, for the sentinel's state"));
  if (TEMP_FAILURE_RETRY(flock(lock->get(), LOCK_EX | LOCK_NB)) != 0) {
    if (errno != EWOULDBLOCK) return ErrnoError("'dir' must be on a file system that has locks");
    return Error("another sentinel on port {} is using {} in {}", options.port_in_group(),
                 StatePath(options), options.dir);
  }
  return lock;
}

}  // namespace

Result<std::unique_ptr<Driver>> Driver::Open(Reactor& reactor, const SentinelOptions& options) {
  REDOUBT_TRY_ASSIGN(Fd lock, LockState(options));
  v1::SentinelState stored;
  SentinelConfig config = ProtocolConfig(options);
  REDOUBT_TRY(ReadStateFile(StatePath(options), stored, &config.origin).WithContext(options.dir));
  std::unique_ptr<Driver> owned(new Driver(reactor, options, std::move(config), stored));
  Driver* const driver = owned.get();
  // Nothing is lost if this fails: the machine saves before it votes, and abstains if it cannot.
  if (const Status saved = WriteStateFile(StatePath(options), driver->machine_.state());
      !saved.ok()) {
    log::Warning("Cannot save the state: {}", saved.message());
  }
  driver->lock_ = std::move(lock);
  TransportOptions transport{
      .bind = options.bind,
      .port = options.control_port,
      .tls = options.tls_between_servers(),
      .welcome = std::bind_front(&Driver::Welcome, driver),
      .screen = std::bind_front(&Driver::ScreenSender, driver),
      .admit = std::bind_front(&Driver::AdmitSender, driver),
      .login = std::bind_front(&Driver::LoginFor, driver),
      .on_envelope = [driver](const v1::Envelope& envelope) { driver->Feed(envelope); },
      .on_failure =
          [driver](const SendFailure& failure) {
            log::Verbose("No control link to {}: {}", FormatAddress(failure.to), failure.reason);
            driver->Feed(sentinel::Undelivered{failure.to, failure.group, failure.refused,
                                               failure.port_closed});
          }};
  REDOUBT_TRY_ASSIGN(driver->transport_, Transport::Open(reactor, std::move(transport)));
  driver->ScheduleTick();
  return owned;
}

Driver::Driver(Reactor& reactor, const SentinelOptions& options, SentinelConfig config,
               const v1::SentinelState& stored)
    : reactor_(reactor),
      options_(options),
      machine_(MonoClock::now(), std::move(config), stored),
      prober_(reactor, options.tls_between_servers(),
              [this](const sentinel::Probed& probed, std::string_view) { Feed(probed); }),
      witness_(reactor, [this](const sentinel::Died& died) { Feed(died); }),
      tick_(reactor) {}

void Driver::Submit(const v1::Command& command, Done done) {
  submitted_[++last_request_] = std::move(done);
  Feed(sentinel::Request{last_request_, command});
}

void Driver::Stop() { Feed(sentinel::Leave{}); }

Status Driver::Admit(const Caller& caller, std::string_view command) const {
  return CheckAccess(caller, options_.users, options_.protected_mode, command);
}

void Driver::OnUsersChanged() {
  transport_->ReviewCallers();
  for (SentinelObserver* observer : observers_) observer->OnUsersChanged();
}

// Protected mode does not keep out a node that knows its group's password.
Status Driver::Welcome(const Caller& caller) const {
  Status welcome = CheckProtectedMode(caller, options_.users, options_.protected_mode);
  if (welcome.ok()) return welcome;
  for (const GroupView& group : machine_.topology().groups) {
    if (!GroupLogin(group.name).password.empty()) return Ok();
  }
  return welcome;
}

// Only an envelope says which group a node is of, so here the password of any group will do.
Status Driver::ScreenSender(const Caller& caller) const {
  Status admitted = AdmitSender(caller, v1::Envelope());
  if (admitted.ok() || caller.login.password.empty()) return admitted;
  for (const GroupView& group : machine_.topology().groups) {
    if (EqualsConstantTime(caller.login.password, GroupLogin(group.name).password)) return Ok();
  }
  return admitted;
}

// A node does not know the sentinels' password, so its group's will do. A node without a password
// is only heard on the stream that we open to it.
Status Driver::AdmitSender(const Caller& caller, const v1::Envelope& envelope) const {
  Status admitted = Admit(caller, kActAsSentinel);
  if (admitted.ok() || envelope.from_sentinel()) return admitted;
  const std::string password = GroupLogin(envelope.group()).password;
  if (!password.empty() && EqualsConstantTime(caller.login.password, password)) return Ok();
  return Error(
      "{}. A node needs its group's 'auth-pass' as its 'sentinel-pass', or else a 'sentinel "
      "known-replica' line, so that the sentinels call it",
      admitted.message());
}

Login Driver::LoginFor(const Send& send) const {
  if (!send.to_sentinel) return GroupLogin(send.envelope.group());
  if (options_.sentinel_pass.empty()) return {"", options_.requirepass};
  return {options_.sentinel_user, options_.sentinel_pass};
}

Login Driver::GroupLogin(std::string_view group) const {
  const v1::Credentials credentials = machine_.credentials(group);
  return {credentials.user(), credentials.password()};
}

template <typename Event>
void Driver::Feed(const Event& event) {
  for (const sentinel::Effect& effect : machine_.On(MonoClock::now(), event)) {
    std::visit([this](const auto& what) { Carry(what); }, effect);
  }
  ScheduleTick();
}

void Driver::ScheduleTick() {
  if (tick_.pending() && tick_at_ == machine_.wake_at()) return;
  tick_at_ = machine_.wake_at();
  const MonoTime now = MonoClock::now();
  tick_.After(std::max(tick_at_, now) - now, [this] { Feed(sentinel::Tick{}); });
}

void Driver::Carry(const Send& send) { transport_->Send(send); }

void Driver::Carry(const LogLine& line) {
  log::Write(line.level, "{}", fmt::make_format_args(line.text));
  for (SentinelObserver* observer : observers_) observer->OnLogLine(line);
}

void Driver::Carry(const sentinel::Save& save) {
  disk_.Submit([this, path = StatePath(options_), save] {
    const sentinel::Saved saved{std::string(WriteStateFile(path, save.state).message())};
    reactor_.Post([this, saved] { Feed(saved); });
  });
}

void Driver::Carry(const sentinel::Publish& event) {
  log::Write(event.warning ? log::Level::kWarning : log::Level::kNotice, "{} {}",
             fmt::make_format_args(event.channel, event.message));
  for (SentinelObserver* observer : observers_) observer->OnPublish(event);
}

void Driver::Carry(const sentinel::MasterSwitched& change) {
  for (SentinelObserver* observer : observers_) observer->OnMasterSwitched(change);
}

void Driver::Carry(const sentinel::Reply& reply) {
  auto waiting = submitted_.extract(reply.id);
  if (waiting.empty()) return;
  // Posted, because it may submit the next command while this one's effects are under way.
  reactor_.Post([done = std::move(waiting.mapped()), error = reply.error] { done(error); });
}

void Driver::Carry(sentinel::Probe probe) {
  if (const GroupHooks* hooks = options_.HooksOf(probe.group)) {
    for (std::vector<std::string>& command : probe.commands) {
      const auto renamed = hooks->renamed_commands.find(ToLower(command[0]));
      if (renamed != hooks->renamed_commands.end()) command[0] = renamed->second;
    }
  }
  prober_.Probe(probe, GroupLogin(probe.group));
}

void Driver::Carry(const sentinel::PortCheck& check) {
  prober_.CheckPort(check, [this, check] { Feed(sentinel::PortOpen{check.group, check.address}); });
}

void Driver::Carry(sentinel::MayExit /*may_exit*/) { reactor_.Stop(); }

void Driver::Carry(sentinel::Changed /*changed*/) {
  for (SentinelObserver* observer : observers_) observer->OnChanged();
}

}  // namespace redoubt
