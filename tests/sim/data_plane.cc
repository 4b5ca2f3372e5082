#include "tests/sim/data_plane.h"

#include "proto/model/endpoint.h"

namespace redoubt::sim {

using Kind = Frame::Kind;

namespace {

agent::LinkAck AckOf(const std::shared_ptr<Link>& link) {
  return {link->claim ? link->claim->replica : ProcessId{}, link->acknowledged};
}

}  // namespace

DataPlane::DataPlane(Host& host, Oracle& oracle, Setup setup, const Assignment& assignment)
    : host_(host),
      world_(host.world()),
      oracle_(oracle),
      setup_(std::move(setup)),
      data_(setup_.data),
      assignment_(assignment) {
  if (setup_.slot_oracle != nullptr) slots_.emplace(host, *setup_.slot_oracle, *this);
  if (data_.replication_id.empty()) data_.replication_id = NewReplicationId();
  BeBusy(world_.UpTo(Millis(20)));  // Loading.
  reactor_.Run([this] {
    ReportRegularly();
    Connect();
  });
}

void DataPlane::Die() {
  DisconnectClients();
  Disconnect();
  if (slots_) slots_->BreakLink();
}

void DataPlane::Later(Duration delay, Task task) {
  host_.After(delay, [this, task = std::move(task)] { reactor_.Run(task); });
}

void DataPlane::BeBusy(Duration duration) {
  reactor_.Close();
  host_.After(duration, [this] { reactor_.Open(); });
}

// ---- The agent ----

void DataPlane::Assign(const Assignment& assignment) {
  host_.After(world_.UpTo(Micros(200)), [this, assignment] {
    reactor_.Run([this, assignment] {
      if (assignment.serial > assignment_.serial) Apply(assignment);
    });
  });
}

void DataPlane::SetLease(const Lease& lease) {
  lease_ = lease;
  if (!held_.empty()) Later({}, [this] { Release(); });
}

void DataPlane::Apply(const Assignment& next) {
  const bool was_master = IsMaster();
  const std::optional<HostPort> old_source = Source();
  const Assignment old = std::exchange(assignment_, next);
  if (next.duty == Duty::kUnmanaged && old.duty != Duty::kUnmanaged) setup_.replicaof = old_source;

  if (!IsMaster()) DisconnectClients();
  if (was_master && !IsMaster()) catch_up_.Reset();
  if (!serving()) release_.reset();
  DropLinks([this](const Link& link) { return !Admits(link); });
  catch_up_.Follow(agent::EpochOfSource(next), agent::ClaimOf(next).has_value());
  if (Source() != old_source || next.source != old.source || next.epoch != old.epoch ||
      next.catching_up != old.catching_up) {
    Disconnect();
    retry_after_ = Millis(5);
    Connect();
  }
  if (serving() && old.duty != Duty::kMaster) {
    if (!was_master) Promote();
    data_.data_epoch = next.epoch;
    epoch_start_ = data_.history.size();
    release_.emplace(data_.history.size());
    oracle_.OnServing(host_.name(), next.epoch.value(), data_.history, setup_.restarted);
  }
  full_sync_.OnAssignment(next);
  if (slots_) slots_->OnAssignment();
  PauseWrites(paused_);
  Release();
  Report();
}

void DataPlane::Promote() {
  Rename(NewReplicationId());
  DropLinks([](const Link&) { return true; });
}

void DataPlane::ReplicaOf(std::optional<HostPort> source) {
  setup_.replicaof = std::move(source);
  Disconnect();
  if (IsMaster()) return Promote();
  DisconnectClients();
  DropLinks([](const Link&) { return true; });
  Connect();
}

bool DataPlane::IsMaster() const {
  return serving() || (assignment_.duty == Duty::kUnmanaged && !setup_.replicaof);
}

DataReport DataPlane::Describe() {
  DataReport report{.serial = assignment_.serial,
                    .data_epoch = data_.data_epoch,
                    .replication_id = data_.replication_id,
                    .offset = data_.history.size(),
                    .previous_id = data_.previous_id,
                    .previous_end = data_.previous_end,
                    .intact = setup_.intact,
                    .following = setup_.replicaof,
                    .link_up = link_up_,
                    .pending_bytes = pending_parts_,
                    .needs_full_sync = full_sync_.refused(),
                    .holds_replies = !held_.empty()};
  for (const auto& link : links_) {
    report.links.push_back({AckOf(link).process,
                            {link->host(Link::kReplica).ip(), 6379},
                            link->acknowledged,
                            link->parts_received});
  }
  if (slots_) report.slots = slots_->Describe();
  return report;
}

void DataPlane::Report() { setup_.report(Describe()); }

void DataPlane::ReportRegularly() {
  if (slots_) slots_->Step();
  Release();
  Report();
  Later(kReportInterval * 9 / 10, [this] { ReportRegularly(); });
}

// ---- Clients ----

void DataPlane::Submit(const std::shared_ptr<Command>& command) {
  reactor_.Run([this, command] { Execute(command); });
}

void DataPlane::ReadUnawares() {
  reactor_.Run([this] {
    // A replica that is loading a full sync has no replication id, and serves nothing.
    const bool serves = assignment_.duty == Duty::kReplica && !data_.replication_id.empty() &&
                        catch_up_.MayServeReads();
    if (serves) oracle_.OnReadAtOldMaster(host_.name(), data_.history);
  });
}

void DataPlane::Execute(const std::shared_ptr<Command>& command) {
  using Route = SlotPlane::Route;
  const Route route = slots_ ? slots_->RouteOf(command->slot) : Route::kHere;
  if (route == Route::kWait) return postponed_.push_back(command);
  if (!IsMaster() || route == Route::kElsewhere) {
    command->outcome = Outcome::kRefused;
    return;
  }
  if (command->write != 0) {
    if (Paused()) return postponed_.push_back(command);
    Append(command->write);
    if (slots_) slots_->OnWrite(command->write);
  }
  if (!serving()) {
    command->outcome = Outcome::kAcknowledged;
    return;
  }
  last_reply_at_ = host_.Clock();
  held_.push_back({command, release_->RequiredOffset(data_.history.size()),
                   assignment_.sync || oracle_.sync_confirmed, world_.now(), last_reply_at_,
                   oracle_.kept(), slots_ ? slots_->Look(command->slot) : SlotOracle::Sighting{}});
  Release();
}

void DataPlane::Append(WriteId write) {
  data_.history.push_back(write);
  for (const auto& link : links_) link->SendWrite(write);
}

void DataPlane::PauseWrites(bool paused) {
  paused_ = paused;
  if (Paused()) return;
  for (const auto& command : std::exchange(postponed_, {})) Execute(command);
}

void DataPlane::Release() {
  if (!serving()) return;
  const agent::ReleaseRule::Decision decision =
      release_->Decide(host_.Clock(), lease_, assignment_, links_, AckOf);
  if (decision.close_waiting_clients) DisconnectClients();
  if (release_->TakeRenewal(last_reply_at_, lease_)) setup_.renew();
  if (!decision.in_touch) return;
  if (host_.Clock() < lease_.until) {
    NoteKept(
        std::min<size_t>(data_.history.size(),
                         agent::ReplicatedOffset(assignment_.counted, links_, AckOf).value_or(0)));
  }
  // A reply that was held when the group left `sync` promises no more than an `async` one.
  const bool still_sync = assignment_.sync || oracle_.sync_confirmed;
  while (!held_.empty() && decision.Releases(held_.front().offset, held_.front().ran_at_by_clock)) {
    const Held held = std::move(held_.front());
    held_.pop_front();
    held.command->outcome = Outcome::kAcknowledged;
    oracle_.OnReply(host_.name(), assignment_.epoch.value(), held.ran_at, held.offset,
                    held.kept_before);
    if (slots_) slots_->OnReply(held.sighting);
    if (held.sync && still_sync) NoteKept(held.offset);
  }
  WatchForStall();
}

void DataPlane::WatchForStall() {
  if (held_.empty() || !MayDropLaggards(assignment_) || std::exchange(watching_for_stall_, true))
    return;
  Later(kStallReportInterval, [this] {
    watching_for_stall_ = false;
    if (!held_.empty() && world_.now() - held_.front().ran_at >= kStallReportInterval) Report();
    WatchForStall();
  });
}

void DataPlane::NoteKept(size_t offset) {
  oracle_.OnKept(host_.name(), assignment_.epoch.value(), data_.history, offset);
  if (slots_) slots_->OnKept(offset);
}

void DataPlane::DisconnectClients() {
  for (const Held& held : held_) held.command->outcome = Outcome::kDisconnected;
  for (const auto& command : postponed_) command->outcome = Outcome::kDisconnected;
  held_.clear();
  postponed_.clear();
}

// ---- As a source ----

void DataPlane::Accept(const std::shared_ptr<Link>& link, Frame frame) {
  reactor_.Run([this, link, frame = std::move(frame)] {
    if (link->move) return slots_->Accept(link, frame);
    if (frame.kind == Kind::kPsync) return OnPsync(link, frame);
    if (std::find(links_.begin(), links_.end(), link) == links_.end()) return;
    if (frame.kind == Kind::kClose) {
      DropLinks([&](const Link& each) { return &each == link.get(); });
      return Report();
    }
    const bool first = !std::exchange(link->acknowledged, frame.offset);
    Release();
    if (first || assignment_.writes_paused || (slots_ && slots_->imported())) Report();
  });
}

bool DataPlane::Admits(const Link& link) const {
  return link.claim ? agent::CheckClaim(assignment_, *link.claim).ok() : IsMaster();
}

void DataPlane::OnPsync(const std::shared_ptr<Link>& link, const Frame& frame) {
  const History& history = data_.history;
  const bool shares_history =
      frame.replication_id == data_.replication_id
          ? frame.offset <= history.size()
          : frame.replication_id == data_.previous_id && frame.offset <= data_.previous_end;
  const bool partial = shares_history && !frame.replication_id.empty() &&
                       frame.offset >= backlog_start_ &&
                       history.size() - frame.offset <= setup_.backlog;
  if (!Admits(*link)) return link->Close(Link::kSource);
  if (!partial && link->claim && !full_sync_.Admit(assignment_, link->claim->replica.id).ok()) {
    link->Close(Link::kSource);
    return Report();
  }

  DropLinks(
      [&](const Link& each) { return &each.host(Link::kReplica) == &link->host(Link::kReplica); });
  links_.push_back(link);
  const size_t epoch_start = assignment_.duty == Duty::kStopped ? history.size() : epoch_start_;
  if (partial) {
    link->Send(Link::kSource, {Kind::kContinue, data_.replication_id, epoch_start});
    for (size_t i = frame.offset; i < history.size(); ++i) link->SendWrite(history[i]);
    return;
  }
  link->Send(Link::kSource, {Kind::kFullSync});
  link->Send(Link::kSource, {Kind::kSnapshot, data_.replication_id, epoch_start, history});
}

void DataPlane::DropLinks(FunctionRef<bool(const Link&)> which) {
  std::erase_if(links_, [&](const std::shared_ptr<Link>& link) {
    if (!which(*link)) return false;
    link->Close(Link::kSource);
    return true;
  });
}

void DataPlane::BreakLinks() {
  reactor_.Run([this] {
    DropLinks([](const Link&) { return true; });
    Disconnect();
    Connect();
    if (slots_) slots_->BreakLink();
    Report();
  });
}

// ---- As a replica ----

std::optional<HostPort> DataPlane::Source() const {
  if (assignment_.duty == Duty::kReplica) return assignment_.source_address;
  return assignment_.duty == Duty::kUnmanaged ? setup_.replicaof : std::nullopt;
}

void DataPlane::Connect() {
  const std::optional<HostPort> source = Source();
  if (!source || upstream_ != nullptr) return;
  Host* host = world_.Resolve(source->host, &host_);
  if (host == nullptr) return Later(Millis(100), [this] { Connect(); });
  upstream_ = std::make_shared<Link>(host_, *host, assignment_);
  upstream_->Listen(Link::kReplica, [this](const std::shared_ptr<Link>& link, Frame frame) {
    host_.After({}, [this, link, frame = std::move(frame)] {
      reactor_.Run([this, link, frame] { OnUpstream(link, frame); });
    });
  });
  setup_.connect(*host, upstream_);
  upstream_->Send(Link::kReplica, {Kind::kPsync, data_.replication_id, data_.history.size()});
}

void DataPlane::OnUpstream(const std::shared_ptr<Link>& link, Frame frame) {
  if (link != upstream_) return;
  if (frame.kind == Kind::kClose) {
    const bool was_up = link_up_;
    Disconnect();
    retry_after_ = std::min<Duration>(was_up ? Millis(2) : retry_after_ * 3 / 2, Millis(100));
    Later(retry_after_, [this] { Connect(); });
    return was_up ? Report() : void();
  }
  if (frame.kind == Kind::kFullSync) {
    world_.Trace(host_.name(), "discards its data");
    ++full_syncs_;
    data_ = {};
    catch_up_.Reset();
    loaded_at_ = world_.now() + world_.UpTo(20 * world_.weather().data_latency);
    return Report();
  }
  // The snapshot takes a while to arrive, and the stream waits behind it.
  if (world_.now() < loaded_at_ || !unloaded_.empty()) {
    unloaded_.push_back(std::move(frame));
    if (unloaded_.size() > 1) return;
    return host_.After(loaded_at_ - world_.now(), [this, link] {
      reactor_.Run([this, link] {
        if (link != upstream_) return;
        for (const Frame& each : std::exchange(unloaded_, {})) Take(each);
      });
    });
  }
  Take(frame);
}

void DataPlane::Take(const Frame& frame) {
  pending_parts_ = frame.kind == Kind::kPart ? pending_parts_ + 1 : 0;
  if (pending_parts_ != 0) return;
  const bool comes_up = frame.kind != Kind::kWrites;
  if (comes_up) {
    if (frame.replication_id != data_.replication_id) Rename(frame.replication_id);
    catch_up_.OnLinkUp(frame.offset);
    link_up_ = true;
  }
  data_.history.insert(data_.history.end(), frame.writes.begin(), frame.writes.end());
  if (frame.kind == Kind::kSnapshot) backlog_start_ = data_.history.size();
  TakeEpochIfDue();
  upstream_->Send(Link::kReplica, {.kind = Kind::kAck, .offset = data_.history.size()});
  if (comes_up || assignment_.catching_up) Report();
}

void DataPlane::TakeEpochIfDue() {
  const std::optional<Epoch> epoch = catch_up_.OnApplied(data_.history.size());
  if (epoch && std::exchange(data_.data_epoch, *epoch) != *epoch) {
    oracle_.OnDataEpoch(host_.name(), epoch->value(), data_.history);
  }
}

void DataPlane::Disconnect() {
  if (upstream_ != nullptr) std::exchange(upstream_, nullptr)->Close(Link::kReplica);
  link_up_ = false;
  loaded_at_ = {};
  pending_parts_ = 0;
  unloaded_.clear();
}

void DataPlane::Rename(std::string replication_id) {
  data_.previous_id = std::exchange(data_.replication_id, std::move(replication_id));
  data_.previous_end = data_.history.size();
}

std::string DataPlane::NewReplicationId() {
  return fmt::format("{:010x}", world_.random().Next() >> 24);
}

}  // namespace redoubt::sim
