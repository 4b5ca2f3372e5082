#include "sentinel/proxy/proxy.h"

#include "common/log.h"

namespace redoubt::proxy {
namespace {

constexpr Duration kSweepInterval = Millis(100);
constexpr uint64_t kSweepsPerTrim = 10;
constexpr Duration kPatienceWhenStopping = Seconds(5);

}  // namespace

Proxy::Proxy(Reactor& reactor, const ProxyOptions& options, const Routes& routes)
    : reactor_(reactor),
      options_(options),
      routes_(routes),
      addresses_(reactor),
      master_queue_(reactor, addresses_,
                    [&routes] {
                      return routes.master() ? std::vector{*routes.master()}
                                             : std::vector<HostPort>();
                    }),
      reader_queue_(reactor, addresses_, [&routes] { return routes.readers(); }),
      to_master_(ContextFor(master_queue_, /*for_reads=*/false)),
      to_readers_(ContextFor(reader_queue_, /*for_reads=*/true)),
      logins_(reactor, std::bind_front(&Proxy::FindBeforeLogin, this)),
      sweep_(reactor) {
  sweep_.Every(kSweepInterval, [this] { Sweep(); });
}

RelayContext Proxy::ContextFor(DialQueue& queue, bool for_reads) {
  const auto on_gone = [this](uint64_t id) { reactor_.Post([this, id] { relays_.erase(id); }); };
  return {reactor_, options_, routes_, addresses_, queue, tallies_, for_reads, on_gone};
}

Status Proxy::Listen() {
  ports_.emplace(reactor_, options_, [this](int /*socket*/) { return Welcome(); });
  REDOUBT_TRY(ports_->Open(std::bind_front(&Proxy::Admit, this, std::ref(to_master_))));
  const auto admit_reader = std::bind_front(&Proxy::Admit, this, std::ref(to_readers_));
  REDOUBT_TRY(ports_->OpenTcp(options_.read_port, /*encrypted=*/false, admit_reader));
  return ports_->OpenTcp(options_.tls_read_port, /*encrypted=*/true, admit_reader);
}

Status Proxy::Welcome() {
  if (std::ssize(relays_) < options_.max_clients || logins_.MakeRoom()) return Ok();
  ++tallies_.rejected;
  return ErrorText{kTooManyClients};
}

void Proxy::Admit(RelayContext& context, Fd socket, std::unique_ptr<StreamFilter> filter) {
  const uint64_t id = ++tallies_.accepted;
  auto& relay = relays_[id];
  relay = std::make_unique<Relay>(context, id, std::move(socket), std::move(filter));
  logins_.Add(id, *relay->client(), options_.max_clients);
}

Connection* Proxy::FindBeforeLogin(uint64_t id) const {
  const auto found = relays_.find(id);
  return found != relays_.end() && !found->second->logged_in() ? found->second->client() : nullptr;
}

void Proxy::FollowRoutes() {
  if (!routes_.master()) return;
  if (!routes_.master_down()) {
    master_down_since_.reset();
  } else if (!master_down_since_) {
    master_down_since_ = reactor_.clock().Now();
  }
  std::vector<HostPort> nodes = routes_.in_sync();
  nodes.push_back(*routes_.master());
  addresses_.Keep(nodes);
  if (nodes == nodes_) return;
  nodes_ = std::move(nodes);

  if (std::exchange(master_, routes_.master()) != routes_.master()) {
    log::Notice("The master of {} is {}, in epoch {}", options_.group, master_->ToString(),
                routes_.epoch());
    master_queue_.NoteNewCandidates();
  }
  reader_queue_.NoteNewCandidates();
  for (const auto& [id, relay] : relays_) relay->FollowRoutes();
}

Duration Proxy::hold_timeout() const {
  return options_.hold_timeout_ms != 0 ? Millis(options_.hold_timeout_ms)
                                       : routes_.default_hold_timeout();
}

void Proxy::Sweep() {
  const MonoTime now = reactor_.clock().Now();
  const Duration timeout = hold_timeout();
  const bool trims = ++sweeps_ % kSweepsPerTrim == 0;
  for (const auto& [id, relay] : relays_) {
    relay->CheckDeadline(now, timeout);
    if (trims) relay->Trim();
  }
  if (when_stopped_ && (relays_.empty() || now >= stop_deadline_)) when_stopped_();
}

void Proxy::Stop(Reactor::Task done) {
  if (when_stopped_) return;
  when_stopped_ = std::move(done);
  stop_deadline_ = reactor_.clock().Now() + kPatienceWhenStopping;
  ports_.reset();
  for (const auto& [id, relay] : relays_) relay->Stop();
}

std::string_view Proxy::WhyNotReady() const {
  if (when_stopped_) return "stopping";
  if (!master_) return "no-master";
  const MonoTime now = reactor_.clock().Now();
  return now - master_down_since_.value_or(now) > hold_timeout() ? "master-down" : "";
}

Proxy::Census Proxy::TakeCensus() const {
  Census census;
  for (const auto& [id, relay] : relays_) {
    const Relay::Stage stage = relay->stage();
    ++(stage == Relay::Stage::kSilent || stage == Relay::Stage::kFinished ? census.other
       : stage != Relay::Stage::kRelaying                                 ? census.waiting
       : relay->for_reads()                                               ? census.reading
       : relay->has_session()                                             ? census.with_session
                                                                          : census.without_session);
  }
  return census;
}

}  // namespace redoubt::proxy
