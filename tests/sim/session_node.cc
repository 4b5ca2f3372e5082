#include "tests/sim/session_node.h"

#include <fmt/format.h>

#include <algorithm>

#include "common/check.h"
#include "common/numbers.h"

namespace redoubt::sim {
namespace {

constexpr std::string_view kSimUser = "default";

// The size of the request at the front, or 0 if it is not whole.
size_t ParseWhole(std::string_view input, ParsedArgs& parsed) {
  parsed.Clear();
  const RequestParser::Outcome outcome = RequestParser().Parse(input, {}, parsed);
  return outcome.kind == RequestParser::Outcome::kComplete ? outcome.bytes : 0;
}

}  // namespace

void SessionNode::Promote() { journal_.Attach(*this); }

void SessionNode::Demote() {
  journal_.Detach(*this);
  for (const auto& served : served_) served->wire->closed_by_node = true;
  served_.clear();
  generations_.clear();
}

void SessionNode::Accept(std::shared_ptr<SessionWire> wire) {
  served_.push_back(std::make_unique<Served>());
  served_.back()->wire = std::move(wire);
}

void SessionNode::Turn() {
  for (const auto& served : served_) {
    for (uint64_t left = random_.Below(2) * random_.Below(8); left > 0 && RunOne(*served);) --left;
  }
  for (const auto& served : served_) {
    if (served->ledger && served->ledger->wrote()) EndFrame(*served);
  }
  log_.EndWrites();
  journal_.Flush();
  std::erase_if(served_, [](const auto& served) { return served->wire->closed_by_node; });
  for (const auto& served : served_) {
    EndFrame(*served);
    if (!served->output.empty()) served->held.emplace_back(stream_.size(), served->output.view());
    served->output.Clear();
    served->frame_start = 0;
  }
}

bool SessionNode::RunOne(Served& served) {
  ParsedArgs parsed;
  const size_t bytes = ParseWhole(served.wire->to_node, parsed);
  if (bytes == 0 || served.refused || served.wire->closed_by_node) return false;
  const Args args = parsed.views;
  if (args[0] != "SESSION") {
    if (!RunData(served, args, bytes)) return false;
  } else if (args[1] == "ATTACH") {
    Attach(served, args);
  } else if (args[1] == "CONFIRM") {
    served.ledger->Confirm(*ParseUnsigned(args[2]), true);
  }
  served.wire->to_node.erase(0, bytes);
  return true;
}

void SessionNode::Attach(Served& served, Args args) {
  for (const auto& other : served_) {
    if (other->ledger && other->ledger->wrote()) EndFrame(*other);
  }
  log_.EndWrites();
  SessionId id;
  SessionPosition position;
  args[2].copy(reinterpret_cast<char*>(&id), sizeof(id));
  args[3].copy(reinterpret_cast<char*>(&position), sizeof(position));
  const Resumption resumption =
      DecideResumption(position, log_.table().Find(id), generations_[id], kSimUser);
  if (resumption.verdict != Resumption::Verdict::kGoOn)
    return Refuse(served, fmt::format("verdict {}", static_cast<int>(resumption.verdict)));
  generations_[id] = position.generation;
  for (const auto& other : served_) {
    if (other->ledger && other->ledger->id() == id && resumption.closes_earlier_connection)
      other->wire->closed_by_node = other->wire->displaced = true;
  }
  served.output.Append(resumption.frames);
  served.frame_start = served.output.size();
  served.ledger.emplace(log_, id, resumption);
  EndFrame(served);
}

bool SessionNode::RunData(Served& served, Args args, size_t bytes) {
  SessionLedger& ledger = *served.ledger;
  if (args[0] == "INCR") {
    // A small limit now and then stands for large replies.
    const size_t limit = random_.Below(8) == 0 ? 60 : SessionLedger::kMaxUnconfirmedBytes;
    if (!ledger.AdmitWrite(served.output.size() - served.frame_start, limit, kSimUser)) {
      EndFrame(served);
      ConfirmAhead(served);
      return false;
    }
    log_.BeginWrites();
    journal_.BeginUnit();
    Apply(args);
    journal_.Append(-1, args);
    journal_.EndUnit();
    ledger.Flag(FrameHeader::kWrote);
  } else if (args[0] == "SECRET") {
    if (ledger.wrote()) EndFrame(served);
    ledger.MarkSecret();
  }
  served.output.Append(fmt::format("{} {};", args[0], counters_[std::string(args[1])]));
  ledger.Advance(bytes, false);
  if (ledger.secret() || random_.Below(4) == 0) EndFrame(served);
  return true;
}

void SessionNode::ConfirmAhead(Served& served) {
  ParsedArgs parsed;
  for (std::string_view rest = served.wire->to_node; !rest.empty();) {
    rest.remove_prefix(ParseWhole(rest, parsed));
    if (parsed.views[0] == "SESSION") served.ledger->Confirm(*ParseUnsigned(parsed.views[2]), true);
  }
}

void SessionNode::EndFrame(Served& served) {
  if (!served.ledger || served.refused) return;
  if (served.output.size() == served.frame_start && !served.ledger->has_news()) return;
  served.ledger->EndFrame(served.output, served.frame_start, "", kSimUser);
  served.frame_start = served.output.size();
}

void SessionNode::Refuse(Served& served, std::string_view error) {
  EndFrame(served);
  served.output.Append(fmt::format("-{}\r\n", error));
  served.refused = true;
}

void SessionNode::Release(size_t offset) {
  for (const auto& served : served_) {
    for (auto& held = served->held; !held.empty() && held.front().first <= offset; held.pop_front())
      served->wire->to_client += held.front().second;
  }
}

void SessionNode::BreakOneConnection() {
  if (!served_.empty()) served_[random_.Below(served_.size())]->wire->closed_by_node = true;
}

void SessionNode::ForgetDetached() {
  std::vector<SessionId> detached;
  for (const auto& [id, row] : log_.table().rows()) {
    const auto serves = [&id = id](const auto& served) {
      return served->ledger && served->ledger->id() == id && !served->wire->closed_by_node;
    };
    if (std::ranges::none_of(served_, serves)) detached.push_back(id);
  }
  for (const SessionId& id : detached) log_.Remove(id);
  journal_.Flush();
}

void SessionNode::Follow(const SessionNode& master, bool by_snapshot) {
  const auto no_scripts = [](const SessionRecord&) {};
  if (by_snapshot || !master.stream_.starts_with(stream_)) {
    counters_ = master.counters_;
    stream_ = master.stream_;
    REDOUBT_CHECK(log_.Load(master.log_.Save(), no_scripts));
    return;
  }
  std::string_view rest = std::string_view(master.stream_).substr(stream_.size());
  if (random_.Below(2) == 0) rest = rest.substr(0, random_.Below(rest.size() + 1));
  std::vector<std::vector<std::string_view>> queued;
  bool in_transaction = false;
  ParsedArgs parsed;
  for (size_t at = 0, bytes = 0; (bytes = ParseWhole(rest.substr(at), parsed)) != 0;) {
    at += bytes;
    queued.push_back(parsed.views);
    in_transaction = parsed.views[0] == "MULTI" || (in_transaction && parsed.views[0] != "EXEC");
    if (in_transaction) continue;
    for (const auto& command : std::exchange(queued, {})) Apply(command);
    stream_ += rest.substr(0, at);
    rest.remove_prefix(std::exchange(at, 0));
  }
}

void SessionNode::Apply(Args command) {
  if (command[0] == "INCR") ++counters_[std::string(command[1])];
  if (command[0] == "PING") REDOUBT_CHECK(log_.Replay(command[1], [](const SessionRecord&) {}));
}

size_t SessionNode::Acknowledged(const SessionNode& master) const {
  return master.stream_.starts_with(stream_) ? stream_.size() : 0;
}

}  // namespace redoubt::sim
