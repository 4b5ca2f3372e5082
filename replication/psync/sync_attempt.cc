#include "replication/psync/sync_attempt.h"

#include <sys/socket.h>

#include <cerrno>

#include "common/log.h"
#include "common/net/address.h"
#include "common/numbers.h"
#include "common/resp/writer.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kReadBytes = 256 << 10;
constexpr size_t kMaxLineBytes = 4 << 10;

std::string_view TakeWord(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(line.size(), word.size() + 1));
  return word;
}

}  // namespace

SyncAttempt::SyncAttempt(Reactor& reactor, const Upstream& upstream,
                         const ReplicationStream& stream, SnapshotLoader& loader,
                         const ReplicationSettings& settings, Done done)
    : reactor_(reactor),
      upstream_(upstream),
      stream_(stream),
      loader_(loader),
      settings_(settings),
      done_(std::move(done)),
      heard_at_(reactor_.clock().Now()) {}

SyncAttempt::~SyncAttempt() {
  if (framing_) loader_.AbandonLoad();
}

Status SyncAttempt::Start(Fd socket, bool probe) {
  probe_ = probe;
  socket_ = std::move(socket);
  SetKeepAlive(socket_.get(), settings_.keepalive_seconds);
  // A master drops a replica that stops reading. Only the end of a load touches the data.
  watch_ = std::make_unique<FdWatch>(reactor_, socket_.get(), WhileBusy::kRun);
  if (settings_.tls != nullptr) filter_ = settings_.tls->Connect();
  AwaitInput();
  return Introduce();
}

Status SyncAttempt::Introduce() {
  ByteBuffer requests;
  const auto ask = [&](Expected expected, std::initializer_list<std::string_view> request) {
    RespWriter(requests).BulkArray(request);
    expected_.push_back(expected);
  };
  const Expected login{"our password (see masterauth and masteruser)", settings_.password_guessed};
  if (!settings_.password.empty() && !settings_.user.empty()) {
    ask(login, {"AUTH", settings_.user, settings_.password});
  } else if (!settings_.password.empty()) {
    ask(login, {"AUTH", settings_.password});
  }
  ask({"our port", true}, {"REPLCONF", "listening-port", std::to_string(settings_.announced_port)});
  if (!settings_.announced_host.empty()) {
    ask({"our address", true}, {"REPLCONF", "ip-address", settings_.announced_host});
  }
  ask({"our capabilities", true},
      {"REPLCONF", "capa", "eof", "capa", "psync2", "capa", "eager-ack", "capa", "arrivals"});
  if (upstream_.claim) {
    ask({"us as a member", false}, {"REPLCONF", "member", upstream_.claim->ToString()});
  } else {
    // Valkey sends its own snapshots only to a replica that claims a version which can read them.
    ask({"our version", true}, {"REPLCONF", "version", "9.0.0"});
  }
  return Write(requests.view());
}

Status SyncAttempt::AskForStream() {
  phase_ = Phase::kAsking;
  const std::string next = stream_.active() ? std::to_string(stream_.offset() + 1) : "-1";
  std::vector<std::string_view> request{"PSYNC", "?", next};
  if (stream_.active()) request[1] = stream_.id();
  if (upstream_.takes_over) request.emplace_back("FAILOVER");
  ByteBuffer encoded;
  RespWriter(encoded).BulkArray(request);
  return Write(encoded.view());
}

Status SyncAttempt::Write(std::string_view bytes) {
  unsent_.Append(bytes);
  return SendUnsent();
}

// A handshake is far smaller than a socket's buffer.
Status SyncAttempt::SendUnsent() {
  if (filter_ != nullptr) {
    REDOUBT_TRY_ASSIGN(const size_t taken, filter_->Encode(unsent_.view()));
    unsent_.Consume(taken);
  }
  ByteBuffer& bytes = filter_ != nullptr ? filter_->outgoing() : unsent_;
  if (bytes.empty()) return Ok();
  const ssize_t sent = send(socket_.get(), bytes.view().data(), bytes.size(), MSG_NOSIGNAL);
  if (sent < 0) return ErrnoError("send");
  bytes.Consume(sent);
  return bytes.empty() ? Ok() : Error("it does not read our requests");
}

void SyncAttempt::AwaitInput() {
  watch_->WhenReadable([this] {
    const Status status = Read();
    if (status.ok() && !synced_ && !loader_full_ && phase_ != Phase::kLoading) AwaitInput();
    Conclude(status);
  });
}

Status SyncAttempt::Receive() {
  ByteBuffer& arrived = filter_ != nullptr ? undecoded_ : input_;
  char* const space = arrived.Reserve(kReadBytes);
  const ssize_t bytes = recv(socket_.get(), space, kReadBytes, 0);
  if (bytes < 0) return errno == EAGAIN || errno == EINTR ? Ok() : ErrnoError("recv");
  if (bytes == 0) return Error("it closed the connection");
  arrived.Commit(space + bytes);
  reactor_.traffic().bytes_in += bytes;
  heard_at_ = reactor_.clock().Now();
  if (filter_ == nullptr) return Ok();
  REDOUBT_TRY(filter_->Decode(undecoded_.view(), input_));
  undecoded_.Clear();
  return phase_ == Phase::kIntroducing ? SendUnsent() : Ok();
}

Status SyncAttempt::Read() {
  REDOUBT_TRY(Receive());
  while (phase_ < Phase::kReceiving && !synced_) {
    const size_t length = input_.view().substr(0, kMaxLineBytes).find('\n');
    if (length == std::string_view::npos) {
      return input_.size() < kMaxLineBytes ? Ok() : Error("it does not speak RESP");
    }
    std::string line(input_.view().substr(0, length));
    input_.Consume(length + 1);
    if (line.ends_with('\r')) line.pop_back();
    // Empty lines only keep the link alive.
    if (!line.empty()) REDOUBT_TRY(OnLine(line));
  }
  if (phase_ == Phase::kReceiving) FeedLoader();
  return Ok();
}

Status SyncAttempt::OnLine(std::string_view line) {
  if (line.starts_with("-NOAUTH")) return Error("it wants a password (see masterauth)");
  if (phase_ == Phase::kIntroducing) return OnIntroductionReply(line);
  if (phase_ == Phase::kProbing) return OnInfoLine(line);
  return phase_ == Phase::kAsking ? OnPsyncReply(line) : OnSnapshotHeader(line);
}

Status SyncAttempt::OnIntroductionReply(std::string_view line) {
  const Expected expected = expected_.front();
  expected_.pop_front();
  if (!line.starts_with('+') && !line.starts_with('-')) return Error("it does not speak RESP");
  if (line.starts_with('-') && !expected.may_fail) {
    // An "unknown command" error repeats the arguments, which may be a password.
    const std::string_view cause = line.substr(1, line.find(", with args") - 1);
    return Error("it refused {}: {}", expected.what, cause);
  }
  if (!expected_.empty()) return Ok();
  if (!probe_) return AskForStream();
  phase_ = Phase::kProbing;
  return Write("*2\r\n$4\r\nINFO\r\n$11\r\nreplication\r\n");
}

Status SyncAttempt::OnInfoLine(std::string_view line) {
  if (line.starts_with('-')) return Error("it refused INFO");
  const std::string_view value = line.substr(line.find(':') + 1);
  if (line.starts_with("master_replid:")) id_ = value;
  if (!line.starts_with("master_repl_offset:")) return Ok();
  position_ = {id_, ParseUnsigned(value).value_or(0)};
  return Error("the probe is over");
}

Status SyncAttempt::OnPsyncReply(std::string_view line) {
  if (line.starts_with('-')) return Error("it refused PSYNC: {}", line.substr(1));
  std::string_view rest = line;
  const std::string_view verdict = TakeWord(rest);
  id_ = TakeWord(rest);
  if (verdict == "+CONTINUE" && stream_.active()) {
    if (id_.empty()) id_ = stream_.id();
    epoch_start_ = ParseUnsigned(TakeWord(rest)).value_or(0);
    synced_ = ReplicationStream::IsId(id_);
    if (synced_) return Ok();
  }
  const std::optional<int64_t> offset = ParseInteger(TakeWord(rest));
  if (verdict != "+FULLRESYNC" || !ReplicationStream::IsId(id_) || !offset || *offset < 0) {
    return Error("its answer to PSYNC makes no sense: {}", Quote(line));
  }
  log::Notice("Master {} sends a full sync, of {} at offset {}", ToString(upstream_.address), id_,
              *offset);
  position_ = {id_, static_cast<ReplOffset>(*offset)};
  phase_ = Phase::kAwaitingSnapshot;
  return Ok();
}

Status SyncAttempt::OnSnapshotHeader(std::string_view line) {
  REDOUBT_TRY_ASSIGN(framing_, SnapshotFraming::FromHeader(line));
  phase_ = Phase::kReceiving;
  const auto on_room = [this] {
    heard_at_ = reactor_.clock().Now();
    if (std::exchange(loader_full_, false) && phase_ == Phase::kReceiving) AwaitInput();
  };
  loader_.BeginLoad(id_, position_->offset, on_room, [this](const Status& status) {
    synced_ = status.ok();
    load_failed_ = !status.ok();
    Conclude(status.WithContext("its snapshot cannot be loaded"));
  });
  return Ok();
}

void SyncAttempt::FeedLoader() {
  std::string_view rest = input_.view();
  const std::string_view bytes = framing_->Take(rest);
  if (!bytes.empty()) loader_full_ = !loader_.FeedLoad(bytes);
  input_.Consume(input_.size() - rest.size());
  if (!framing_->finished()) return;
  phase_ = Phase::kLoading;
  loader_.FinishLoad();
}

void SyncAttempt::Tick(MonoTime now) {
  if (phase_ == Phase::kLoading || loader_full_) {
    // Only a sign of life. If the link is gone, the snapshot is still worth having.
    static_cast<void>(Write("\n"));
  } else if (now - heard_at_ > settings_.timeout) {
    Conclude(Error("it has been silent for longer than repl-timeout ({} s)",
                   ToSeconds(settings_.timeout)));
  }
}

void SyncAttempt::Conclude(const Status& status) {
  if (status.ok() && !synced_) return;
  watch_.reset();
  const Done done = std::move(done_);
  if (!status.ok()) return done(status);
  done(Synced{std::move(socket_), std::string(input_.view()), framing_.has_value(), id_,
              std::move(filter_), epoch_start_});
}

}  // namespace redoubt
