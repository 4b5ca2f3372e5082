#include "proto/rpc/control_port.h"

#include <pthread.h>

#include <map>
#include <thread>

#include "common/log.h"
#include "common/net/listener.h"
#include "common/net/lobby.h"
#include "proto/rpc/first_call.h"
#include "proto/rpc/tls_relay.h"

namespace redoubt {
namespace {

constexpr int kControlBacklog = 511;
// Room for a TLS handshake, and for the messages that a caller sends before it reads a refusal.
constexpr size_t kMaxGuestBytes = 256 << 10;
// A question outlives a guest that was displaced, so a stalled reactor needs this bound too.
constexpr size_t kMaxOpenQuestions = 4 * ControlPort::kMaxGuests;
// For a guest that only has yet to hear why it is refused.
constexpr Seconds kRefusedGuestLifetime{1};

}  // namespace

// Thread: the port's, between Start and Stop.
class ControlPort::Doorman : public std::enable_shared_from_this<Doorman> {
 public:
  Doorman(Reactor& host, std::unique_ptr<Reactor> own, SharedTls tls, Hooks hooks)
      : host_(host), hooks_(std::move(hooks)), own_(std::move(own)), tls_(std::move(tls)) {}

  Status Start(const std::vector<std::string>& bind, int port) {
    REDOUBT_TRY_ASSIGN(listeners_, Listener::OpenTcp(*own_, bind, port, kControlBacklog,
                                                     std::bind_front(&Doorman::Accept, this)));
    thread_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "control-port");
      own_->Run();
    });
    return Ok();
  }

  void Stop() {
    own_->Post([this] { own_->Stop(); });
    if (thread_.joinable()) thread_.join();
  }

  // From any thread.
  void SetTls(SharedTls tls) {
    own_->Post([this, latest = std::move(tls)] { tls_ = latest; });
  }

 private:
  struct Guest {
    Guest(Reactor& reactor, uint64_t number) : id(number), deadline(reactor) {}

    const uint64_t id;
    Caller caller;
    std::unique_ptr<Wire> wire;
    ByteBuffer input;
    size_t bytes_read = 0;
    uint32_t stream = 0;
    RpcStatus unwelcome;  // If it is no success, the headers are not even decoded.
    bool greeted = false;
    bool refused = false;
    Timer deadline;
  };
  using OnAnswer = void (Doorman::*)(Guest&, const RpcStatus&);

  void Accept(Fd socket) {
    if (guests_.size() == kMaxGuests) {
      Dismiss(lobby_.NextToGo());
      Listener::AwaitNextTurn();  // So that the other guests make progress.
    }
    const SocketAddress peer = SocketAddress::OfPeer(socket.get());
    const uint64_t id = ++last_id_;
    Guest& guest = guests_.try_emplace(id, *own_, id).first->second;
    guest.caller = {.host = peer.host(), .local = peer.IsLocal()};
    guest.wire = std::make_unique<Wire>(*own_, std::move(socket),
                                        tls_ != nullptr ? tls_->AcceptControl() : nullptr);
    lobby_.Enter(id, guest.caller.host);
    DismissAfter(guest, kGuestLifetime);
    if (guest.caller.local) return Read(guest);
    Ask(guest, &Doorman::OnWelcome, [this, caller = guest.caller] {
      const Status welcome = hooks_.welcome(caller);
      if (welcome.ok()) return RpcStatus{};
      return RpcStatus{RpcStatus::kUnauthenticated, std::string(welcome.message())};
    });
  }

  void OnWelcome(Guest& guest, const RpcStatus& answer) {
    guest.unwelcome = answer;
    if (answer.code != RpcStatus::kOk) DismissAfter(guest, kRefusedGuestLifetime);
    Read(guest);
  }

  void AwaitInput(Guest& guest) {
    guest.wire->WhenReadable([this, &guest] { Read(guest); });
  }

  void Read(Guest& guest) {
    const Result<size_t> got = guest.wire->Read(guest.input);
    if (!got.ok() && guest.wire->encrypted() && got.status().message().starts_with("TLS"))
      LogRefusal(guest, got.status().message());
    if (!got.ok() || (guest.bytes_read += *got) > kMaxGuestBytes) return Dismiss(guest.id);
    if (*got > 0) lobby_.NoteHeard(guest.id);
    if (guest.refused) guest.input.Clear();
    if (guest.input.empty()) return AwaitInput(guest);
    if (!std::exchange(guest.greeted, true)) guest.wire->Write(kEmptySettingsFrame);

    const Result<std::optional<FirstCall>> call = FirstCall::Find(guest.input.view());
    if (!call.ok()) {
      return Refuse(guest, {RpcStatus::kInvalidArgument, std::string(call.status().message())});
    }
    *call ? Screen(guest, **call) : AwaitInput(guest);
  }

  void Screen(Guest& guest, const FirstCall& call) {
    guest.stream = call.stream;
    if (guest.unwelcome.code != RpcStatus::kOk) return Refuse(guest, guest.unwelcome);
    const Result<FirstCall::Headers> headers = call.Decode();
    if (!headers.ok()) {
      return Refuse(guest, {RpcStatus::kInvalidArgument, std::string(headers.status().message())});
    }
    guest.caller.login = headers->login;
    Ask(guest, &Doorman::OnScreened, [this, caller = guest.caller, method = headers->method] {
      return hooks_.screen(caller, method);
    });
  }

  void OnScreened(Guest& guest, const RpcStatus& answer) {
    if (answer.code != RpcStatus::kOk) return Refuse(guest, answer);
    Result<Fd> socket = guest.wire->encrypted() ? StartRelay(guest) : guest.wire->TakeSocket();
    if (!socket.ok()) {
      return Refuse(guest, {RpcStatus::kResourceExhausted, std::string(socket.status().message())});
    }
    hooks_.hand_over(*std::move(socket), guest.input.view());
    Dismiss(guest.id);
  }

  Result<Fd> StartRelay(Guest& guest) {
    REDOUBT_TRY_ASSIGN(auto ends, TlsRelay::MakeSocketPair(guest.caller.host));
    relays_.try_emplace(guest.id, *own_, std::move(guest.wire), std::move(ends.first),
                        [this, id = guest.id] { relays_.erase(id); });
    return std::move(ends.second);
  }

  // `question` runs on the server's reactor. Nothing is read from the guest meanwhile.
  void Ask(Guest& guest, OnAnswer on_answer, std::function<RpcStatus()> question) {
    if (open_questions_ == kMaxOpenQuestions) return Dismiss(guest.id);
    ++open_questions_;
    host_.Post([weak = weak_from_this(), id = guest.id, on_answer, ask = std::move(question)] {
      const std::shared_ptr<Doorman> doorman = weak.lock();
      if (doorman == nullptr) return;
      doorman->own_->Post([self = doorman.get(), id, on_answer, answer = ask()] {
        --self->open_questions_;
        const auto found = self->guests_.find(id);
        if (found != self->guests_.end()) (self->*on_answer)(found->second, answer);
      });
    });
  }

  // It is read for a little longer, as closing a socket with unread input discards our answer.
  void Refuse(Guest& guest, const RpcStatus& why) {
    LogRefusal(guest, why.message);
    guest.wire->Write(guest.stream != 0 ? RefuseCall(guest.stream, why.code, why.message)
                                        : RefuseConnection(why.message));
    guest.refused = true;
    DismissAfter(guest, kRefusedGuestLifetime);
    AwaitInput(guest);
  }

  static void LogRefusal(const Guest& guest, std::string_view why) {
    log::Verbose("Refused a control call from {}: {}", guest.caller.host, why);
  }

  void DismissAfter(Guest& guest, Duration delay) {
    guest.deadline.After(delay, [this, id = guest.id] { Dismiss(id); });
  }

  void Dismiss(uint64_t id) {
    lobby_.Leave(id);
    guests_.erase(id);
  }

  Reactor& host_;
  const Hooks hooks_;
  const std::unique_ptr<Reactor> own_;
  SharedTls tls_;
  Listener::List listeners_;
  Lobby lobby_;
  std::map<uint64_t, Guest> guests_;
  std::map<uint64_t, TlsRelay> relays_;
  uint64_t last_id_ = 0;
  size_t open_questions_ = 0;
  std::thread thread_;
};

Result<std::unique_ptr<ControlPort>> ControlPort::Open(Reactor& reactor,
                                                       const std::vector<std::string>& bind,
                                                       int port, SharedTls tls, Hooks hooks) {
  REDOUBT_TRY_ASSIGN(std::unique_ptr<Reactor> own, Reactor::Create("epoll"));
  std::unique_ptr<ControlPort> opened(new ControlPort);
  opened->doorman_ =
      std::make_shared<Doorman>(reactor, std::move(own), std::move(tls), std::move(hooks));
  REDOUBT_TRY(opened->doorman_->Start(bind, port));
  return opened;
}

ControlPort::~ControlPort() { doorman_->Stop(); }

void ControlPort::SetTls(SharedTls tls) { doorman_->SetTls(std::move(tls)); }

}  // namespace redoubt
