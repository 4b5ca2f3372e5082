#include "sentinel/proxy/session_channel.h"

#include <algorithm>
#include <utility>

namespace redoubt::proxy {

void SessionChannel::Greet(bool /*node_is_local*/, ByteBuffer& to_node) {
  session_.WriteAttach(to_node, peer_.address, NowMillis());
}

Outcome SessionChannel::FromNode(std::string_view& input, ByteBuffer& to_client,
                                 ByteBuffer& to_node) {
  while (true) {
    const std::string_view replies = input.substr(0, reply_bytes_due_);
    to_client.Append(replies);
    input.remove_prefix(replies.size());
    reply_bytes_due_ -= replies.size();
    if (ending_ && reply_bytes_due_ == 0) return {Outcome::kDone};
    if (input.empty()) break;

    const SessionInput next = ParseSessionInput(input);
    if (next.kind == SessionInput::kFrame) [[likely]] {
      const uint64_t size = next.header.frame_bytes();
      if (input.size() < size && size <= kMaxWholeFrameBytes) break;
      if (Outcome taken = OnFrame(next, to_client); taken.kind != Outcome::kGoOn) return taken;
    } else if (next.kind == SessionInput::kIncomplete) {
      break;
    } else if (next.kind == SessionInput::kRefusal) {
      return OnRefusal(next.text, to_client);
    } else if (next.kind == SessionInput::kMalformed || ready()) {
      return Outcome::GiveUp(Cause::kMalformedReply, "the node sent something that is no frame");
    }
    input.remove_prefix(next.bytes);
  }
  if (confirmation_due_ && ready() && reply_bytes_due_ == 0) {
    confirmation_due_ = false;
    session_.WriteConfirm(to_node);
  }
  return {};
}

Outcome SessionChannel::OnFrame(const SessionInput& frame, ByteBuffer& to_client) {
  const FrameHeader& header = frame.header;
  const bool was_attached = session_.attached();
  if (header.answered != session_.position().answered) blocked_ = false;
  if (!session_.Accept(frame, NowMillis()))
    return Outcome::GiveUp(Cause::kMalformedReply, "a frame does not fit the requests sent");
  requests_.ForgetBefore(header.settled);
  unsent_ = was_attached ? std::max(unsent_, header.settled) : header.settled;
  reply_bytes_due_ = header.reply_bytes;
  blocked_ |= header.has(FrameHeader::kBlocked);
  ending_ = header.has(FrameHeader::kLast);
  confirmation_due_ |= header.has(FrameHeader::kConfirmNow) || !was_attached;
  if (header.change_bytes != 0) logged_in_ = session_.state().Find(SessionState::kUser) != nullptr;
  if (!ever_attached_ && ready()) [[unlikely]] {
    ever_attached_ = true;
    // No request has been sent yet, so a client that is logged in needed no password.
    if (logged_in_ && settings_.protected_mode && !peer_.local)
      return Refuse(Cause::kRefused, kProtectedMode, to_client);
  }
  return {};
}

// Once a request may have run, the client gets no error: it would take that for the request's
// reply.
Outcome SessionChannel::OnRefusal(std::string_view error, ByteBuffer& to_client) const {
  if (IsPassingRefusal(error)) return {.kind = Outcome::kRetry, .detail = std::string(error)};
  const bool unsupported = HasCode(error, "NOSESSIONS") || error.starts_with(kUnknownCommand);
  if (!ever_attached_)
    return unsupported ? Outcome{Outcome::kNoSessions} : Refuse(Cause::kRefused, error, to_client);
  // The places may be held by the very connections that are being replaced.
  if (error == kTooManyClients) return {.kind = Outcome::kRetry, .detail = std::string(error)};
  if (HasCode(error, "SESSIONLOST")) return Outcome::GiveUp(Cause::kLostWrite, error);
  if (HasCode(error, "SESSIONENDED")) return Outcome::GiveUp(Cause::kSessionEnded, error);
  // An unknown command's error quotes its arguments, and those of SESSION hold the token.
  if (unsupported) return Outcome::GiveUp(Cause::kNoSession, "the new master has no sessions");
  return Outcome::GiveUp(Cause::kRestoreFailed, error);
}

size_t SessionChannel::room() const {
  if (next_is_doubtful_ && unanswered() > 0) return 0;
  const size_t window = logged_in_ ? kWindowBytes : kWindowBytesBeforeLogin;
  return window - std::min<uint64_t>(unanswered(), window);
}

Outcome SessionChannel::FromClient(std::string_view& input, ByteBuffer& to_client,
                                   ByteBuffer& to_node) {
  if (const size_t bytes = input.empty() ? 0 : room(); bytes > 0) {
    const RequestLimits limits{.max_bulk_bytes = settings_.max_bulk_bytes,
                               .authenticated = logged_in_};
    next_is_doubtful_ = !requests_.Take(input, limits, bytes);
    if (next_is_doubtful_ && unanswered() == 0) [[unlikely]] {
      if (reply_bytes_due_ > 0) return {};
      return Refuse(Cause::kMalformedRequest, "ERR " + requests_.error(), to_client);
    }
  }
  if (unsent_ == requests_.end()) return {};
  session_.WriteConfirm(to_node);
  session_.Sending(requests_.end());
  to_node.Append(requests_.From(std::exchange(unsent_, requests_.end())));
  return {};
}

Outcome SessionChannel::OnNodeLost() {
  if (reply_bytes_due_ == 0) return {Outcome::kRetry};
  return Outcome::GiveUp(Cause::kPartialReply, "the node was lost in the middle of a large reply");
}

}  // namespace redoubt::proxy
