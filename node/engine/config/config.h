// The node's settings. A subsystem asks for its directives by name, once, and keeps the references:
//
//   Evictor::Evictor(Config& config) : max_bytes_(config.Integer("maxmemory")) {
//     config.OnChange("maxmemory", [this] { return EvictNow(); });
//   }
//
// Invariant: a reference stays valid, and current, for as long as the Config lives. Asking for a
// name that is not in directive_table.h, or by the wrong type, fails to compile.
// Thread: the reactor owns it.
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/config_file.h"
#include "common/result.h"
#include "node/engine/config/directive_name.h"

namespace redoubt {

class Config {
 public:
  struct Change {
    std::string_view name;
    std::string_view value;
  };

  // Reads `[redis.conf] [--directive value...]` and makes `dir` the working directory.
  static Result<std::unique_ptr<Config>> Load(int argc, const char* const* argv);

  Config();  // With every default.
  Config(const Config&) = delete;
  Config& operator=(const Config&) = delete;
  ~Config();

  // Sizes are in bytes. A percentage, as `maxmemory-clients` may be, is negative.
  const int64_t& Integer(IntegerName name);
  const bool& Flag(FlagName name);
  // Any directive as CONFIG GET shows it. Enums are in lower case.
  const std::string& Text(DirectiveName name);
  // Already checked, and with sizes in bytes: `save` is pairs of integers, `replicaof` is empty or
  // host and port, `client-output-buffer-limit` is "normal|slave|pubsub hard soft seconds" thrice.
  const std::vector<std::string>& Words(WordsName name);
  // Every line of a directive that may repeat: `user`, `rename-command`.
  const std::vector<ConfigLine>& Lines(LinesName name);

  // The port that INFO and the log show: `port`, or `tls-port` if that is the only one.
  int64_t ShownPort();

  // Keeps `target` equal to the directive, for a layer that cannot see Config.
  void Mirror(IntegerName name, int64_t& target);
  void Mirror(FlagName name, bool& target);

  // `apply` runs when the value becomes a different one, but not at start. If it fails, all values
  // of that change go back and the handlers that had run are run again.
  void OnChange(DirectiveName name, std::function<Status()> apply);
  void OnChange(std::initializer_list<DirectiveName> names, const std::function<Status()>& apply);
  // For what cannot fail: `apply` runs now as well.
  void Follow(DirectiveName name, std::function<void()> apply);
  void Follow(std::initializer_list<DirectiveName> names, const std::function<void()>& apply);

  // For code, so immutable directives may change too: Set("replicaof", "10.0.0.1 6379").
  Status Set(DirectiveName name, std::string_view value);
  // What CONFIG REWRITE is to write in the place of the file's `user` lines, say.
  void ReplaceLines(LinesName name, std::vector<ConfigLine> lines);
  // CONFIG SET: all or nothing, and its errors lack only the "ERR ".
  Status SetForClient(std::span<const Change> changes, bool may_set_protected);

  // Whether a file, an argument or a later change gave it a value.
  bool IsConfigured(DirectiveName name) const;
  // Whether its present value was read from a password file.
  bool IsFromPasswordFile(const Directive& directive) const;
  // Logs the configured directives that nobody has asked for: a warning for each that somebody
  // would miss, and one line for the rest. Call once everything is wired.
  void WarnAboutUnused() const;

  // For CONFIG GET and REWRITE: unlike the calls above, this does not count as a use.
  const DirectiveValue& Peek(const Directive& directive) const;
  const std::vector<ConfigLine>& PeekLines(const Directive& directive) const;
  bool LinesReplaced(const Directive& directive) const;
  // The absolute path of the config file; empty if there is none.
  const std::string& path() const { return path_; }
  // The absolute paths of the included files that defined users at start.
  const std::set<std::string>& included_user_files() const { return included_user_files_; }

 private:
  struct Setting;
  struct Pending;

  Setting& SettingOf(const Directive& directive) const;
  Setting& Use(DirectiveName name);
  Status Read(const ConfigLine& line);
  Status Commit(std::span<Pending> changes, const Pending*& failed);
  Status EnterDirectory();
  void FollowPort();
  void NoteIncludedUserFiles();

  std::unique_ptr<Setting[]> settings_;  // In the order of AllDirectives().
  std::string path_;
  std::set<std::string> included_user_files_;
};

}  // namespace redoubt
