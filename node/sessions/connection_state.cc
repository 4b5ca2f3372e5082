#include "node/sessions/connection_state.h"

#include <array>

#include "common/acl/user.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/dispatch/transactions.h"
#include "node/tracking/tracking.h"

namespace redoubt {
namespace {

// These names pass between nodes of different releases, so they never change.
namespace field {
constexpr std::string_view kProtocol = "protocol";
constexpr std::string_view kDatabase = "db";
constexpr std::string_view kName = "name";
constexpr std::string_view kLibraryName = "lib-name";
constexpr std::string_view kLibraryVersion = "lib-ver";
constexpr std::string_view kReplyMode = "reply";
constexpr std::string_view kNoEvict = "no-evict";
constexpr std::string_view kNoTouch = "no-touch";
constexpr std::string_view kMonitor = "monitor";
constexpr std::string_view kTracking = "tracking";
constexpr std::string_view kCaching = "caching";
constexpr std::string_view kWatch = "watch";
constexpr std::string_view kAborted = "aborted";
constexpr std::string_view kBlockedAs = "blocked-as";
}  // namespace field

struct SubscriptionKind {
  Subscriptions::Kind kind;
  char letter;
  std::string_view command;
};
constexpr std::array<SubscriptionKind, 3> kSubscriptionKinds{
    {{Subscriptions::kChannel, 'c', "SUBSCRIBE"},
     {Subscriptions::kPattern, 'p', "PSUBSCRIBE"},
     {Subscriptions::kShardChannel, 's', "SSUBSCRIBE"}}};

std::string FieldOf(const SubscriptionKind& kind, std::string_view channel) {
  return fmt::format("{}{}{}", SessionState::kSubscription, kind.letter, channel);
}

std::vector<std::string_view> ChannelsIn(const SessionState& state, const SubscriptionKind& kind) {
  const std::string prefix = FieldOf(kind, "");
  std::vector<std::string_view> channels;
  for (auto value = state.values().lower_bound(prefix);
       value != state.values().end() && value->first.starts_with(prefix); ++value)
    channels.push_back(std::string_view(value->first).substr(prefix.size()));
  return channels;
}

std::string AsRequest(Args words) {
  ByteBuffer encoded;
  RespWriter(encoded).BulkArray(words);
  return std::string(encoded.view());
}

// The command that switches tracking on with these options.
std::string TrackingRequest(const TrackingOptions& options) {
  const std::string redirect = std::to_string(options.redirect);
  std::vector<std::string_view> words{"CLIENT", "TRACKING", "ON"};
  if (options.redirect != 0) words.insert(words.end(), {"REDIRECT", redirect});
  if (options.broadcast) words.emplace_back("BCAST");
  if (options.opt_in) words.emplace_back("OPTIN");
  if (options.opt_out) words.emplace_back("OPTOUT");
  if (options.no_loop) words.emplace_back("NOLOOP");
  for (const std::string& prefix : options.prefixes) words.insert(words.end(), {"PREFIX", prefix});
  return AsRequest(words);
}

}  // namespace

void ConnectionState::NoteRequest(const Command* command) {
  stale_ = true;
  any_channel_ |= command != nullptr && (command->spec.flags & kRunsTransaction) != 0;
}

void ConnectionState::NoteChannels(const Command& command, Args args) {
  constexpr uint32_t kSubscribes = kPubSub | kWhileSubscribed;
  if ((command.spec.flags & kSubscribes) != kSubscribes) return;
  any_channel_ |= args.size() == 1;
  named_channels_.insert(named_channels_.end(), args.begin() + 1, args.end());
}

// The password is passed on, and never kept.
void ConnectionState::NoteLogin(std::optional<std::string_view> password) {
  SessionState::EncodeChange(changes_, SessionState::kPassword, password);
  stale_ = true;
}

void ConnectionState::NoteBlockedAs(Args request) { Report(field::kBlockedAs, AsRequest(request)); }

void ConnectionState::NoteUnblocked() { Report(field::kBlockedAs, std::nullopt); }

const std::string* ConnectionState::BlockedAs() const { return reported_.Find(field::kBlockedAs); }

void ConnectionState::Report(std::string_view name, std::optional<std::string_view> value) {
  const std::string* old = reported_.Find(name);
  if (old != nullptr ? value == *old : !value) return;
  if (name.starts_with(SessionState::kSubscription)) reported_subscriptions_ += value ? 1 : -1;
  const size_t start = changes_.size();
  SessionState::EncodeChange(changes_, name, value);
  reported_.Apply(std::string_view(changes_).substr(start));
}

void ConnectionState::ReportText(std::string_view name, std::string_view text) {
  Report(name, text.empty() ? std::nullopt : std::optional(text));
}

void ConnectionState::ReportFlag(std::string_view name, bool set) {
  ReportText(name, set ? "1" : "");
}

void ConnectionState::Compare() {
  using enum Client::ReplyMode;
  const TrackingOptions* tracking = services_.tracking.OptionsOf(client_);
  const bool caching = tracking != nullptr && tracking->caching_chosen;
  ReportText(SessionState::kUser, client_.authenticated ? client_.user->name() : std::string());
  ReportText(field::kProtocol, client_.reply.resp3() ? "3" : "");
  ReportText(field::kDatabase, client_.db != 0 ? std::to_string(client_.db) : "");
  ReportText(field::kName, client_.name);
  ReportText(field::kLibraryName, client_.library_name);
  ReportText(field::kLibraryVersion, client_.library_version);
  ReportText(field::kReplyMode,
             client_.reply_mode == kOn ? "" : (client_.reply_mode == kOff ? "off" : "skip"));
  ReportFlag(field::kNoEvict, client_.no_evict);
  ReportFlag(field::kNoTouch, client_.no_touch);
  ReportFlag(field::kMonitor, client_.monitoring);
  ReportText(field::kTracking, tracking != nullptr ? TrackingRequest(*tracking) : "");
  ReportFlag(field::kCaching, caching);
  ReportFlag(field::kWatch, services_.transactions.IsWatching(client_));
  ReportFlag(field::kAborted, client_.transaction != nullptr && client_.transaction->aborted);
  CompareSubscriptions();
  // Even a data command changes these.
  stale_ = caching || client_.reply_mode == kSkip || client_.transaction != nullptr;
}

void ConnectionState::CompareSubscriptions() {
  const std::vector<std::string> named = std::exchange(named_channels_, {});
  const bool any = std::exchange(any_channel_, false);
  if (!client_.subscribed && reported_subscriptions_ == 0) return;
  for (const SubscriptionKind& kind : kSubscriptionKinds) {
    const Subscriptions::Names& present = services_.subscriptions.NamesOf(&client_, kind.kind);
    const auto compare = [&](std::string_view channel) {
      ReportFlag(FieldOf(kind, channel), present.contains(channel));
    };
    for (const std::string& channel : named) compare(channel);
    if (!any && client_.subscribed) continue;
    for (const std::string_view channel : ChannelsIn(reported_, kind)) compare(channel);
    for (const std::string_view channel : present) compare(channel);
  }
}

Status ConnectionState::Restore() {
  REDOUBT_TRY(RestoreSettings());
  REDOUBT_TRY(RestoreTracking());
  if (reported_.Find(field::kMonitor) != nullptr) REDOUBT_TRY(Run({"MONITOR"}));
  REDOUBT_TRY(RestoreSubscriptions());
  // This node cannot know what happened to the keys before the session came to it.
  if (reported_.Find(field::kWatch) != nullptr) services_.transactions.Spoil(client_);
  if (const std::string* mode = reported_.Find(field::kReplyMode))
    client_.reply_mode = *mode == "off" ? Client::ReplyMode::kOff : Client::ReplyMode::kSkip;
  return Ok();
}

Status ConnectionState::RestoreSettings() {
  const std::string* protocol = reported_.Find(field::kProtocol);
  // HELLO needs no permission, so a client may have a name without being allowed CLIENT SETNAME.
  if (const std::string* name = reported_.Find(field::kName))
    REDOUBT_TRY(Run({"HELLO", "2", "SETNAME", *name}));
  if (protocol != nullptr) REDOUBT_TRY(Run({"HELLO", *protocol}));
  if (const std::string* db = reported_.Find(field::kDatabase)) REDOUBT_TRY(Run({"SELECT", *db}));
  for (const std::string_view name : {field::kLibraryName, field::kLibraryVersion}) {
    if (const std::string* value = reported_.Find(name))
      REDOUBT_TRY(Run({"CLIENT", "SETINFO", name, *value}));
  }
  for (const std::string_view name : {field::kNoEvict, field::kNoTouch}) {
    if (reported_.Find(name) != nullptr) REDOUBT_TRY(Run({"CLIENT", name, "ON"}));
  }
  return Ok();
}

Status ConnectionState::RestoreTracking() {
  const std::string* request = reported_.Find(field::kTracking);
  if (request == nullptr) return Ok();
  ParsedArgs parsed;
  RequestParser().Parse(*request, {}, parsed);
  if (parsed.views.size() < 3) return ErrorText{"ERR malformed tracking options"};
  // The command itself would refuse a REDIRECT to a client that has yet to come back. So it runs
  // without options, which checks the permission, and the options are set afterwards.
  REDOUBT_TRY_ASSIGN(
      const std::optional<TrackingOptions> options,
      ParseTracking(Args(parsed.views).subspan(2), nullptr, [](int64_t /*id*/) { return true; }));
  if (!options) return Ok();
  REDOUBT_TRY(Run({"CLIENT", "TRACKING", "ON"}));
  services_.tracking.Start(client_, *options);
  return Ok();
}

Status ConnectionState::RestoreSubscriptions() {
  for (const SubscriptionKind& kind : kSubscriptionKinds) {
    std::vector<std::string_view> words = ChannelsIn(reported_, kind);
    if (words.empty()) continue;
    reported_subscriptions_ += words.size();
    words.insert(words.begin(), kind.command);
    REDOUBT_TRY(Run(words));
  }
  return Ok();
}

void ConnectionState::RestoreTransaction() {
  if (client_.transaction != nullptr && reported_.Find(field::kAborted) != nullptr)
    client_.transaction->aborted = true;
  if (reported_.Find(field::kCaching) != nullptr && services_.tracking.OptionsOf(client_))
    services_.tracking.ChooseCaching(client_);
}

void ConnectionState::InvalidateCache() { services_.tracking.InvalidateAllOf(client_); }

Status ConnectionState::Run(Args args) {
  ByteBuffer& output = client_.reply.buffer();
  const size_t mark = output.size();
  Dispatcher::Block block;
  Status status;
  if (!services_.dispatcher.Execute(client_, services_.table.Resolve(args), args, "", &block)) {
    status = Error("ERR {} cannot run now", args[0]);
  } else if (const std::string_view reply = output.view().substr(mark); reply.starts_with('-')) {
    status = ErrorText{reply.substr(1, reply.find('\r') - 1)};
  }
  output.Truncate(mark);
  return status;
}

}  // namespace redoubt
