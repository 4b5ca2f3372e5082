#include "node/sessions/session_store.h"

#include "common/log.h"
#include "node/commands/context.h"
#include "node/engine/dispatch/pipeline.h"

namespace redoubt {
namespace {

using Keep = ScriptCache::Keep;

constexpr CommandSpec kReplaySpec{"ping",
                                  2,
                                  kSkipMonitor | kSkipSlowlog | kLoading | kStale,
                                  0,
                                  {},
                                  Method<&SessionStore::Replay>,
                                  "Applies the records of sessions."};

SessionRecord::Kind RecordKindOf(Keep keep) {
  return keep == Keep::kUntilFlush ? SessionRecord::Kind::kLoadedScript
                                   : SessionRecord::Kind::kPassingScript;
}

}  // namespace

SessionStore::SessionStore(Journal& journal, Pipeline& pipeline, ScriptCache& scripts,
                           std::function<void()> on_loaded)
    : log_(journal),
      scripts_(scripts),
      on_loaded_(std::move(on_loaded)),
      replay_command_{.spec = kReplaySpec, .receiver = this} {
  pipeline.DivertPings(kPayloadPrefix, replay_command_);
}

void SessionStore::StartSharingScripts() {
  if (std::exchange(sharing_, true)) return;
  scripts_are_data_ = true;
  const auto add = [this](std::string_view source, Keep keep) {
    unshared_.emplace_back(RecordKindOf(keep), source);
  };
  const auto flush = [this] { unshared_.assign(1, {SessionRecord::Kind::kScriptFlush, ""}); };
  scripts_.ForEach(add);
  scripts_.Observe({add, flush});
}

void SessionStore::StopSharingScripts() {
  sharing_ = false;
  unshared_.clear();
  scripts_.Observe({});
}

void SessionStore::ShareScripts() {
  for (const auto& [kind, source] : std::exchange(unshared_, {})) log_.AddScript(kind, source);
}

ReceiptLog::Payloads SessionStore::Save() const {
  ReceiptLog::Payloads payloads = log_.Save();
  if (!scripts_are_data_) return payloads;
  scripts_.ForEach([&](std::string_view source, Keep keep) {
    ReceiptLog::AddTo(payloads, {.kind = RecordKindOf(keep), .script = source});
  });
  return payloads;
}

void SessionStore::Load(const ReceiptLog::Payloads& payloads) {
  if (payloads.empty() && log_.table().rows().empty()) return;
  AfterLoading(log_.Load(payloads, [this](const SessionRecord& record) { ApplyScript(record); }));
}

Status SessionStore::Replay(CommandContext& ctx, ArgParser& args) {
  AfterLoading(
      log_.Replay(args.String(), [this](const SessionRecord& record) { ApplyScript(record); }));
  // A replica's own AOF needs the receipts as much as it needs their writes.
  ctx.keyspace().notifier().journal().Append(-1, ctx.args());
  ctx.reply().Ok();
  return Ok();
}

void SessionStore::AfterLoading(bool whole) {
  if (!whole) log::Warning("The records of sessions are malformed, so this node forgets them all");
  on_loaded_();
}

void SessionStore::ApplyScript(const SessionRecord& record) {
  scripts_are_data_ = true;
  if (record.kind == SessionRecord::Kind::kScriptFlush) return scripts_.Flush();
  const bool loaded = record.kind == SessionRecord::Kind::kLoadedScript;
  const auto added = scripts_.Add(record.script, loaded ? Keep::kUntilFlush : Keep::kWhileUsed);
  if (!added.ok())
    log::Warning("This node cannot keep a script of its master: {}", added.status().message());
}

}  // namespace redoubt
