#include "tests/sim/session_storm.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "common/numbers.h"
#include "node/receipts/session_rules.h"
#include "tests/sim/session_node.h"

namespace redoubt {
namespace {

std::optional<SessionRule> session_rule_off;

}  // namespace

bool Enforced(SessionRule rule) { return rule != session_rule_off; }

namespace sim {
namespace {

const std::map<std::string_view, SessionRule> kSessionRules = {
    {"receipt-with-writes", SessionRule::kReceiptWithWrites},
    {"receipt-keeps-reads", SessionRule::kReceiptKeepsReads},
    {"snapshot-replaces-receipts", SessionRule::kSnapshotReplacesReceipts},
    {"register-before-write", SessionRule::kRegisterBeforeWrite},
    {"unknown-is-no-guess", SessionRule::kUnknownIsNoGuess},
    {"lost-write-ends", SessionRule::kLostWriteEnds},
    {"recover-own-generation", SessionRule::kRecoverOwnGeneration},
    {"older-generation-refused", SessionRule::kOlderGenerationRefused},
    {"one-connection", SessionRule::kOneConnection},
};

struct SessionTotals {
  uint64_t replies = 0;
  uint64_t recovered_frames = 0;
  uint64_t failovers = 0;
  uint64_t ended = 0;
};

// An application and its proxy, for the length of one session.
struct SessionUser {
  explicit SessionUser(uint64_t number)
      : key(fmt::format("{:016}", number)), protocol(/*token=*/key) {}

  std::string key;
  SessionClient protocol;
  std::shared_ptr<SessionWire> wire;
  std::string requests;
  size_t sent = 0;
  int64_t increments = 0;
  // The replies that are due, in order.
  std::string expected;
};

class SessionStorm {
 public:
  SessionStorm(uint64_t seed, SessionTotals& totals) : random_(seed), totals_(totals) {
    for (auto& node : nodes_) node = std::make_unique<SessionNode>(random_);
    for (auto& user : users_) Replace(user);
    master().Promote();
  }

  // The broken promise, or nothing.
  std::string Run() {
    constexpr int kStormSteps = 1500;
    constexpr int kCalmSteps = 50'000;
    for (int step = 0; step < kStormSteps && failure_.empty(); ++step) {
      if (random_.Below(fault_period_) == 0) CauseFault();
      if (random_.Below(4) == 0) Ask(AnyUser());
      Step();
    }
    const auto waits = [](const auto& user) { return !user->expected.empty(); };
    for (int step = 0; failure_.empty() && std::ranges::any_of(users_, waits); ++step) {
      if (step == kCalmSteps) failure_ = "X2: a request is never answered";
      Step();
    }
    return failure_;
  }

 private:
  using User = std::unique_ptr<SessionUser>;

  SessionNode& master() { return *nodes_[master_]; }
  User& AnyUser() { return users_[random_.Below(users_.size())]; }
  void Replace(User& user) { user = std::make_unique<SessionUser>(++sessions_); }

  void Step() {
    const size_t node = random_.Below(nodes_.size());
    switch (random_.Below(4)) {
      case 0:
        return master().Turn();
      case 1:
        if (node != master_ && node != lagging_) nodes_[node]->Follow(master(), false);
        if (random_.Below(30) == 0) lagging_ = nodes_.size();
        return master().Release(sync_ ? Replicated() : SIZE_MAX);
      default:
        return Serve(AnyUser());
    }
  }

  size_t Replicated() {
    size_t least = SIZE_MAX;
    for (const auto& node : nodes_) least = std::min(least, node->Acknowledged(master()));
    return least;
  }

  void CauseFault() {
    const size_t node = random_.Below(nodes_.size());
    switch (random_.Below(7)) {
      case 0:
        master().Demote();
        master_ = node;
        ++totals_.failovers;
        return master().Promote();
      case 1:
        return master().BreakOneConnection();
      case 2:
        // The node does not notice, and may yet run what was sent.
        return AnyUser()->wire.reset();
      case 3:
        if (node != master_) nodes_[node]->Follow(master(), true);
        return;
      case 4:
        lagging_ = node;
        return;
      case 5:
        if (expires_) master().ForgetDetached();
        return;
      default:
        return Replace(AnyUser());
    }
  }

  void Ask(User& user) {
    constexpr size_t kMaxExpectedBytes = 100;
    constexpr std::string_view kVerbs[] = {"GET", "GET", "GET", "INCR", "INCR", "INCR", "SECRET"};
    for (uint64_t left = 1 + random_.Below(4); left > 0; --left) {
      if (user->expected.size() > kMaxExpectedBytes) return;
      const std::string_view verb = kVerbs[random_.Below(std::size(kVerbs))];
      user->increments += verb == "INCR" ? 1 : 0;
      user->requests += fmt::format("{} {}\r\n", verb, user->key);
      user->expected += fmt::format("{} {};", verb, user->increments);
    }
  }

  // One step of the proxy: it connects, takes a frame, or sends.
  void Serve(User& user) {
    ByteBuffer out;
    if (user->wire != nullptr && user->wire->displaced) {
      failure_ = "X2: an attempt that the client had given up displaced its connection";
    } else if (user->wire == nullptr || (user->wire->closed_by_node && random_.Below(2) == 0)) {
      user->wire = std::make_shared<SessionWire>();
      master().Accept(user->wire);
      user->protocol.WriteAttach(out, "127.0.0.1:1", 0);
    } else if (!user->wire->to_client.empty()) {
      if (!Receive(*user, out)) return Replace(user);
    } else if (user->protocol.attached() && user->sent < user->requests.size()) {
      user->protocol.WriteConfirm(out);
      user->protocol.Sending(user->requests.size());
      out.Append(user->requests.substr(std::exchange(user->sent, user->requests.size())));
    }
    user->wire->to_node += out.view();
  }

  // False if the session has ended.
  bool Receive(SessionUser& user, ByteBuffer& out) {
    std::string& input = user.wire->to_client;
    const SessionInput frame = ParseSessionInput(input);
    if (frame.kind == SessionInput::kRefusal) {
      if (sync_ && !expires_) failure_ = fmt::format("X2: a session ended: {}", frame.text);
      ++totals_.ended;
      return false;
    }
    const std::string replies = input.substr(frame.bytes, frame.header.reply_bytes);
    if (!user.protocol.Accept(frame, 0) || !user.expected.starts_with(replies)) {
      failure_ =
          fmt::format("X3: the replies '{}' came when '{}' were due", replies, user.expected);
      return true;
    }
    user.expected.erase(0, replies.size());
    totals_.replies += std::ranges::count(replies, ';');
    totals_.recovered_frames += user.protocol.attached() ? 0 : 1;
    if (frame.header.has(FrameHeader::kAttached)) user.sent = frame.header.settled;
    if (frame.header.has(FrameHeader::kConfirmNow)) user.protocol.WriteConfirm(out);
    input.erase(0, frame.header.frame_bytes());
    return true;
  }

  Random random_;
  SessionTotals& totals_;
  const bool sync_ = random_.Below(2) == 0;
  const bool expires_ = random_.Below(3) == 0;
  const uint64_t fault_period_ = 4 + random_.Below(30);
  std::array<std::unique_ptr<SessionNode>, 3> nodes_;
  std::array<User, 2> users_;
  size_t master_ = 0;
  size_t lagging_ = nodes_.size();
  uint64_t sessions_ = 0;
  std::string failure_;
};

int ExpectNoSessionFailure(uint64_t first, uint64_t seeds) {
  SessionTotals totals;
  uint64_t failures = 0;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    const std::string failure = SessionStorm(seed, totals).Run();
    if (failure.empty()) continue;
    ++failures;
    fmt::print("{}; replay with --sessions --first {} --seeds 1\n", failure, seed);
  }
  fmt::print(
      "{} seeds, {} failovers, {} replies checked, {} frames recovered, {} sessions ended: {} "
      "failed\n",
      seeds, totals.failovers, totals.replies, totals.recovered_frames, totals.ended, failures);
  return failures == 0 ? 0 : 1;
}

// The seed must pass with the rule in force, or it would show nothing about the rule.
int ExpectSessionViolation(uint64_t first, uint64_t seeds, SessionRule rule) {
  SessionTotals unused;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    session_rule_off = rule;
    const std::string failure = SessionStorm(seed, unused).Run();
    session_rule_off.reset();
    if (failure.empty() || !SessionStorm(seed, unused).Run().empty()) continue;
    fmt::print("seed {} needs the rule. {}\n", seed, failure);
    return 0;
  }
  fmt::print("no promise was broken in {} seeds without the rule\n", seeds);
  return 1;
}

}  // namespace

int RunSessionStorms(std::span<char*> arguments) {
  std::map<std::string_view, uint64_t> numbers = {{"--first", 1}, {"--seeds", 1000}};
  std::optional<SessionRule> without;
  for (size_t i = 0; i < arguments.size(); i += 2) {
    const std::string_view flag = arguments[i];
    const std::string_view value = i + 1 < arguments.size() ? arguments[i + 1] : "";
    if (const auto number = ParseUnsigned(value); number && numbers.contains(flag)) {
      numbers[flag] = *number;
    } else if (flag == "--without" && kSessionRules.contains(value)) {
      without = kSessionRules.at(value);
    } else {
      fmt::print(stderr,
                 "usage: redoubt-sim --sessions [--first SEED] [--seeds COUNT] [--without RULE]\n");
      for (const auto& [name, rule] : kSessionRules) fmt::print(stderr, "  {}\n", name);
      return 2;
    }
  }
  return without ? ExpectSessionViolation(numbers["--first"], numbers["--seeds"], *without)
                 : ExpectNoSessionFailure(numbers["--first"], numbers["--seeds"]);
}

}  // namespace sim
}  // namespace redoubt
