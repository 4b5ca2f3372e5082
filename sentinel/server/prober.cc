#include "sentinel/server/prober.h"

#include <sys/socket.h>

#include <deque>

#include "common/net/redialer.h"
#include "common/resp/reply_parser.h"
#include "common/resp/writer.h"
#include "sentinel/server/server_info.h"

namespace redoubt {
namespace {

constexpr size_t kMaxUnanswered = 8;
constexpr size_t kMaxReplyBytes = 1 << 20;
constexpr Duration kStuckTimeout = Seconds(3);
constexpr Duration kIdleTimeout = Seconds(30);

bool IsRefusal(const RespValue& reply) {
  const std::string_view code = std::string_view(reply.text).substr(0, reply.text.find(' '));
  return reply.type == RespValue::Type::kError &&
         (code == "NOAUTH" || code == "WRONGPASS" || code == "NOPERM" || code == "DENIED");
}

// Passes each reply on, and then null when the connection has ended.
class ReplyReader final : public Connection {
 public:
  explicit ReplyReader(std::function<void(const RespValue*)> on_reply)
      : on_reply_(std::move(on_reply)) {}

  void Abandon() {
    abandoned_ = true;
    Close();
  }

 private:
  void OnInput() override {
    while (!closed()) {
      std::string_view rest = input();
      const auto reply = ParseReply(rest);
      if (!reply.ok() || (!*reply && rest.size() > kMaxReplyBytes)) return Close();
      if (!*reply) return;
      Consume(input().size() - rest.size());
      on_reply_(&**reply);
    }
  }
  void OnClosed() override {
    if (!abandoned_) on_reply_(nullptr);
  }

  std::function<void(const RespValue*)> on_reply_;
  bool abandoned_ = false;
};

}  // namespace

// One server of one group.
class Prober::Target {
 public:
  Target(Prober& prober, std::string group, v1::Address address)
      : prober_(prober),
        group_(std::move(group)),
        address_(std::move(address)),
        dialer_(prober.reactor_, address_.host(), static_cast<int>(address_.port()),
                Redialer::Pace::kBackOff),
        port_checker_(prober.reactor_, address_.host(), static_cast<int>(address_.port())) {}
  ~Target() { Disconnect(); }

  MonoTime last_used() const { return last_used_; }

  void Probe(const sentinel::Probe& probe, const Login& login) {
    last_used_ = MonoClock::now();
    const bool stuck = !unanswered_.empty() && last_used_ - unanswered_[0].sent_at > kStuckTimeout;
    if (reader_ != nullptr && (stuck || login != login_ || dialer_.HasMoved())) Disconnect();
    login_ = login;
    if (reader_ != nullptr) return Write(probe, /*log_in=*/false);
    waiting_ = probe;
    if (!dialer_.dialing())
      dialer_.Dial([this](Result<Fd> socket) { OnDialed(std::move(socket)); });
  }

  void CheckPort(std::function<void()> on_open) {
    last_used_ = MonoClock::now();
    // Only a node that answers on its control port gets port checks, and it needs no more probes.
    if (reader_ != nullptr && unanswered_.empty()) Disconnect();
    if (port_checker_.dialing()) return;
    port_checker_.Dial([on_open = std::move(on_open)](const Result<Fd>& socket) {
      if (!socket.ok()) return;
      // A reset leaves no socket in TIME_WAIT, of which many groups would make thousands.
      const linger reset{.l_onoff = 1, .l_linger = 0};
      setsockopt(socket->get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
      on_open();
    });
  }

 private:
  struct Unanswered {
    uint64_t serial;
    size_t replies_to_skip;
    MonoTime sent_at;
  };

  void OnDialed(Result<Fd> socket) {
    if (!socket.ok()) return;
    reader_ = &prober_.reactor_.Add(
        *std::move(socket),
        std::make_unique<ReplyReader>([this](const RespValue* reply) { OnReply(reply); }));
    if (prober_.tls_ != nullptr) reader_->SetFilter(prober_.tls_->Connect());
    Write(waiting_, /*log_in=*/!login_.password.empty());
  }

  void Write(const sentinel::Probe& probe, bool log_in) {
    if (unanswered_.size() == kMaxUnanswered) return;
    RespWriter out(reader_->output());
    if (log_in && login_.user.empty()) out.BulkArray({"AUTH", login_.password});
    if (log_in && !login_.user.empty()) out.BulkArray({"AUTH", login_.user, login_.password});
    for (const std::vector<std::string>& command : probe.commands) {
      out.BulkArray(std::vector<std::string_view>(command.begin(), command.end()));
    }
    out.BulkArray({"INFO"});
    reader_->Flush();
    unanswered_.push_back({probe.serial, probe.commands.size() + (log_in ? 1 : 0), last_used_});
  }

  void OnReply(const RespValue* reply) {
    if (reply == nullptr || unanswered_.empty()) return Disconnect();
    Unanswered& oldest = unanswered_.front();
    if (oldest.replies_to_skip > 0) {
      --oldest.replies_to_skip;
      return;
    }
    sentinel::Probed result{group_, address_, oldest.serial};
    unanswered_.pop_front();
    if (reply->type == RespValue::Type::kBulk) result.info = ParseServerInfo(reply->text);
    result.refused = IsRefusal(*reply);
    if (result.refused) Disconnect();  // So that the next probe logs in again.
    prober_.on_result_(result, reply->text);
  }

  void Disconnect() {
    if (reader_ != nullptr) std::exchange(reader_, nullptr)->Abandon();
    unanswered_.clear();
  }

  Prober& prober_;
  std::string group_;
  v1::Address address_;
  Redialer dialer_;
  Redialer port_checker_;
  Login login_;
  sentinel::Probe waiting_;  // The latest that came while connecting.
  ReplyReader* reader_ = nullptr;
  std::deque<Unanswered> unanswered_;
  MonoTime last_used_;
};

Prober::Prober(Reactor& reactor, SharedTls tls, OnResult on_result)
    : reactor_(reactor), tls_(std::move(tls)), on_result_(std::move(on_result)), sweep_(reactor) {
  sweep_.Every(kIdleTimeout, [this] {
    std::erase_if(targets_, [now = MonoClock::now()](const auto& entry) {
      return now - entry.second->last_used() > kIdleTimeout;
    });
  });
}

Prober::~Prober() = default;

void Prober::Probe(const sentinel::Probe& probe, const Login& login) {
  TargetFor(probe.group, probe.address).Probe(probe, login);
}

void Prober::CheckPort(const sentinel::PortCheck& check, std::function<void()> on_open) {
  TargetFor(check.group, check.address).CheckPort(std::move(on_open));
}

Prober::Target& Prober::TargetFor(const std::string& group, const v1::Address& address) {
  std::unique_ptr<Target>& target = targets_[{group, FormatAddress(address)}];
  if (target == nullptr) target = std::make_unique<Target>(*this, group, address);
  return *target;
}

}  // namespace redoubt
