#include "node/group/control_thread.h"

#include <pthread.h>
#include <sys/eventfd.h>

#include <future>
#include <thread>

#include "common/log.h"
#include "common/random.h"
#include "common/worker.h"
#include "node/group/state_path.h"
#include "proto/model/parsing.h"
#include "proto/model/state_file.h"
#include "proto/model/witness_file.h"
#include "proto/rpc/rpc.h"
#include "proto/rpc/transport.h"
#include "replication/agent/node_agent.h"

namespace redoubt {
namespace {

constexpr Millis kSaveRetryDelay{200};

Result<AgentConfig> MakeAgentConfig(const ControlThread::Options& options) {
  AgentConfig config{.address = MakeAddress(options.announced.host, options.announced.port,
                                            options.announced_control_port),
                     .announced = !options.host_is_bound,
                     .group = options.group,
                     .run_id = options.run_id};
  for (const std::string& text : options.sentinels) {
    REDOUBT_TRY_ASSIGN(v1::Address address, ParseAddress(text));
    config.sentinels.push_back(std::move(address));
  }
  SecureRandomBytes(&config.seed, sizeof config.seed);
  return config;
}

}  // namespace

// Thread: the control thread's, once Launch has returned; others call only Post and RenewLease.
class ControlThread::Driver {
 public:
  Driver(Reactor& main_reactor, SharedLease& lease, Options options, StatePath state_path,
         AgentConfig config, const v1::NodeState& stored)
      : main_reactor_(main_reactor),
        lease_(lease),
        options_(std::move(options)),
        state_path_(std::move(state_path)),
        agent_(main_reactor.clock().Now(), std::move(config), stored),
        first_assignment_(agent_.assignment()) {}

  ~Driver() {
    if (running_) Post([this] { Handle(agent::Exit{}); });
    if (thread_.joinable()) thread_.join();
  }

  const Assignment& first_assignment() const { return first_assignment_; }

  Status Launch() {
    CreateWitnessFile();
    std::promise<Status> opened;
    std::future<Status> outcome = opened.get_future();
    thread_ = std::thread([this, promise = std::move(opened)]() mutable { Run(promise); });
    Status status = outcome.get();
    running_ = status.ok();
    return status;
  }

  void Post(Reactor::Task task) { reactor_->Post(std::move(task)); }
  void RenewLease() { eventfd_write(renewals_.get(), 1); }

  template <typename Event>
  void Handle(const Event& event) {
    agent::Effects effects = agent_.On(main_reactor_.clock().Now(), event);
    if (witness_file_ != nullptr) witness_file_->SetServedEpoch(agent_.served_epoch());
    for (agent::Effect& effect : effects) {
      std::visit([this](auto& one) { CarryOut(one); }, effect);
    }
    ScheduleTick();
  }

  void SetCredentials(Credentials credentials) {
    if (credentials.tls != options_.credentials.tls) {
      const Status renewed = transport_->rpc().UseTls(*credentials.tls);
      if (!renewed.ok())
        log::Warning("The control port keeps its old certificates: {}", renewed.message());
    }
    options_.credentials = std::move(credentials);
    transport_->ReviewCallers();
  }

  void BeginPause(std::promise<void> may_pause) {
    may_pause_ = std::move(may_pause);
    Handle(agent::Pause{true});
  }

 private:
  // This runs on the main thread, since it is that thread's death that the file is to prove.
  void CreateWitnessFile() {
    const ProcessId self = first_assignment_.self;
    Result<std::unique_ptr<WitnessFile>> file =
        WitnessFile::Create(kWitnessDir, self.id, self.incarnation);
    if (file.ok()) {
      witness_file_ = *std::move(file);
    } else {
      log::Notice("No sentinel on this host can be this node's witness: {}",
                  file.status().message());
    }
  }

  void AwaitRenewals() {
    renewal_watch_->WhenReadable([this] {
      eventfd_t count = 0;
      if (eventfd_read(renewals_.get(), &count) == 0) Handle(agent::Renew{});
      AwaitRenewals();
    });
  }

  void Run(std::promise<Status>& opened) {
    pthread_setname_np(pthread_self(), "control");
    const Status status = Open();
    opened.set_value(status);
    if (status.ok()) reactor_->Run();
    disk_.Drain();
    transport_.reset();
  }

  Status Open() {
    REDOUBT_TRY_ASSIGN(reactor_, Reactor::Create("epoll", main_reactor_.clock()));
    tick_.emplace(*reactor_);
    save_retry_.emplace(*reactor_);
    renewals_ = Fd(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
    if (!renewals_.valid()) return ErrnoError("cannot create an eventfd");
    renewal_watch_.emplace(*reactor_, renewals_.get());
    AwaitRenewals();
    TransportOptions transport{
        .bind = options_.bind, .port = options_.control_port, .tls = options_.credentials.tls};
    transport.admit = [this](const Caller& caller, const v1::Envelope&) {
      return options_.credentials.admit(caller);
    };
    transport.welcome = [this](const Caller& caller) {
      return options_.credentials.welcome(caller);
    };
    transport.may_listen = [this](const Caller& caller) {
      return options_.credentials.may_listen(caller);
    };
    transport.address_member = std::bind_front(&Driver::AddressMember, this);
    transport.login = [this](const Send& send) {
      return send.to_sentinel ? options_.credentials.to_sentinels : options_.credentials.to_nodes;
    };
    transport.on_envelope = [this](const v1::Envelope& envelope) { Handle(envelope); };
    transport.on_failure = [this](const SendFailure& failure) { OnSendFailure(failure); };
    REDOUBT_TRY_ASSIGN(transport_, Transport::Open(*reactor_, std::move(transport)));
    REDOUBT_TRY(WriteStateFile(state_path_.path, agent_.InitialState()));
    ScheduleTick();
    return Ok();
  }

  std::optional<v1::Envelope> AddressMember(uint64_t id) const {
    const v1::Member* member = FindMember(agent_.group(), id);
    if (member == nullptr || id == agent_.assignment().self.id.value()) return std::nullopt;
    v1::Envelope envelope;
    envelope.set_format(kProtocolFormat);
    envelope.set_from_id(agent_.assignment().self.id.value());
    envelope.set_group(agent_.group().name());
    *envelope.mutable_to() = member->address();
    return envelope;
  }

  void ScheduleTick() {
    const MonoTime now = main_reactor_.clock().Now();
    const MonoTime due = std::clamp<MonoTime>(agent_.wake_at(), now, now + Seconds(1));
    if (tick_->pending() && tick_at_ <= due) return;
    tick_at_ = due;
    tick_->After(due - now, [this] {
      tick_at_ = MonoTime::max();
      Handle(agent::Tick{});
    });
  }

  void OnSendFailure(const SendFailure& failure) {
    constexpr Seconds kQuietTime{30};
    const MonoTime now = main_reactor_.clock().Now();
    if (failure.refused && !failure.group.empty()) Handle(agent::Refused{failure.to});
    if (!failure.refused || now < next_refusal_log_at_) return;
    next_refusal_log_at_ = now + kQuietTime;
    log::Warning("{} refuses us on its control port: {}", FormatAddress(failure.to),
                 failure.reason);
  }

  void CarryOut(const Send& send) { transport_->Send(send); }
  static void CarryOut(const LogLine& line) {
    log::Write(line.level, "{}", fmt::make_format_args(line.text));
  }
  void CarryOut(const Assignment& assignment) {
    main_reactor_.Post([apply = options_.on_assignment, assignment] { apply(assignment); });
  }
  void CarryOut(agent::MayExit /*unused*/) { main_reactor_.Post(options_.on_may_exit); }
  void CarryOut(agent::Exited /*unused*/) { reactor_->Stop(); }
  void CarryOut(agent::MayPause /*unused*/) { may_pause_.set_value(); }

  void CarryOut(const Lease& lease) {
    // An empty task makes the reactor run a turn.
    if (lease_.Store(lease, main_reactor_.clock().Now())) main_reactor_.Post([] {});
  }

  void CarryOut(agent::Save& save) {
    unsaved_ = std::move(save);
    if (!saving_) SaveLatest();
  }

  // An fsync may take longer than a lease, so it must not run on the thread that renews leases.
  void SaveLatest() {
    saving_ = true;
    disk_.Submit([this, save = *std::exchange(unsaved_, std::nullopt)] {
      Post([this, save, status = WriteStateFile(state_path_.path, save.state)] {
        status.ok() ? OnSaved(save.serial) : OnSaveFailed(save, status);
      });
    });
  }

  void OnSaved(uint64_t serial) {
    if (std::exchange(save_failing_, false)) log::Notice("The state file can be written again");
    saving_ = false;
    if (unsaved_) SaveLatest();
    Handle(agent::Saved{serial});
  }

  void OnSaveFailed(const agent::Save& save, const Status& status) {
    if (!std::exchange(save_failing_, true)) {
      log::Warning("This node cannot take part in a failover until it can save its state: {}",
                   status.message());
    }
    if (!unsaved_) unsaved_ = save;
    save_retry_->After(kSaveRetryDelay, [this] { SaveLatest(); });
  }

  Reactor& main_reactor_;
  SharedLease& lease_;
  Options options_;
  const StatePath state_path_;
  NodeAgent agent_;
  const Assignment first_assignment_;
  std::unique_ptr<WitnessFile> witness_file_;  // Null if there is none.

  std::unique_ptr<Reactor> reactor_;
  std::unique_ptr<Transport> transport_;
  std::optional<Timer> tick_;
  Fd renewals_;
  std::optional<FdWatch> renewal_watch_;
  MonoTime tick_at_;
  MonoTime next_refusal_log_at_;
  std::promise<void> may_pause_;
  bool running_ = false;  // The main thread's.

  std::optional<agent::Save> unsaved_;
  bool saving_ = false;
  bool save_failing_ = false;
  std::optional<Timer> save_retry_;
  Worker disk_{"state-file"};
  std::thread thread_;
};

Result<std::unique_ptr<ControlThread>> ControlThread::Start(Reactor& reactor, SharedLease& lease,
                                                            Options options) {
  REDOUBT_TRY_ASSIGN(AgentConfig config, MakeAgentConfig(options));
  REDOUBT_TRY_ASSIGN(StatePath state_path, StatePath::Claim(options.dir, options.port));
  v1::NodeState stored;
  REDOUBT_TRY(ReadStateFile(state_path.path, stored, &config.origin));
  const bool in_group = !options.sentinels.empty() || stored.ensemble() != 0;

  if (options.port == 0 || options.control_port == 0) {
    if (!in_group) return nullptr;
    return Error(
        "a node of a group needs a 'control-port', and a 'port' or else 'tls-port' with "
        "'tls-replication yes'");
  }
  std::unique_ptr<ControlThread> control(new ControlThread);
  control->driver_ = std::make_unique<Driver>(reactor, lease, std::move(options),
                                              std::move(state_path), std::move(config), stored);
  control->first_assignment_ = control->driver_->first_assignment();
  const Status launched = control->driver_->Launch();
  if (launched.ok()) return control;
  if (in_group) return launched.WithContext("cannot start the control plane");
  log::Warning("Running without a control port, so Redoubt's sentinels cannot manage this node: {}",
               launched.message());
  return nullptr;
}

ControlThread::~ControlThread() = default;

void ControlThread::Report(DataReport report) {
  driver_->Post([driver = driver_.get(), latest = std::move(report)] { driver->Handle(latest); });
}

void ControlThread::RenewLease() { driver_->RenewLease(); }

void ControlThread::Leave(Duration timeout) {
  driver_->Post([driver = driver_.get(), timeout] { driver->Handle(agent::Leave{timeout}); });
}

void ControlThread::BeginPause() {
  const auto promise = std::make_shared<std::promise<void>>();
  const std::future<void> may_pause = promise->get_future();
  driver_->Post([driver = driver_.get(), promise] { driver->BeginPause(std::move(*promise)); });
  may_pause.wait();
}

void ControlThread::EndPause() {
  driver_->Post([driver = driver_.get()] { driver->Handle(agent::Pause{false}); });
}

void ControlThread::SetCredentials(Credentials credentials) {
  driver_->Post([driver = driver_.get(), latest = std::move(credentials)] {
    driver->SetCredentials(latest);
  });
}

}  // namespace redoubt
