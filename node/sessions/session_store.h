// The replicated part of sessions: their receipts, and the cached scripts that their clients expect
// to find on the next master. It reads both from a master's stream, the AOF and snapshots.
//
// Scripts are replicated only once a session has attached, so a group without one never pays.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "node/commands/command_table.h"
#include "node/lua/script_cache.h"
#include "node/receipts/receipt_log.h"

namespace redoubt {

class Journal;
class Pipeline;

class SessionStore {
 public:
  // `on_loaded` runs when the table has changed by other means than this node's own sessions.
  SessionStore(Journal& journal, Pipeline& pipeline, ScriptCache& scripts,
               std::function<void()> on_loaded);

  ReceiptLog& log() { return log_; }

  // On a master. From here on all of its scripts, present and future, wait for ShareScripts.
  void StartSharingScripts();
  void StopSharingScripts();
  bool has_scripts_to_share() const { return !unshared_.empty(); }
  // Call this only while the stream may grow.
  void ShareScripts();

  ReceiptLog::Payloads Save() const;
  void Load(const ReceiptLog::Payloads& payloads);

  Status Replay(CommandContext& ctx, ArgParser& args);

 private:
  void ApplyScript(const SessionRecord& record);
  void AfterLoading(bool whole);

  ReceiptLog log_;
  ScriptCache& scripts_;
  std::function<void()> on_loaded_;
  // It is not in the command table, so that no client can call it and no statistics show it.
  Command replay_command_;
  std::vector<std::pair<SessionRecord::Kind, std::string>> unshared_;
  bool sharing_ = false;
  // Whether the scripts are part of the replicated data, and so of snapshots.
  bool scripts_are_data_ = false;
};

}  // namespace redoubt
