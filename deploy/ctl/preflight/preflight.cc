// `redoubtctl preflight`: lists all that would not carry over from a Redis or a Valkey.
#include "deploy/ctl/preflight/preflight.h"

#include <fmt/format.h>

#include "deploy/ctl/preflight/definitions.h"
#include "deploy/ctl/preflight/server_checks.h"
#include "deploy/ctl/terminal.h"
#include "node/formats/rdb_loader.h"

namespace redoubt::ctl {
namespace preflight {
namespace {

Status CheckSnapshot(const std::string& path, Report& report) {
  REDOUBT_TRY_ASSIGN(FileSource source, FileSource::Open(path));
  RdbLoadOptions options{.database_count = INT32_MAX, .check_only = true};
  options.on_module_value = [&report](int db, std::string_view key, std::string_view type) {
    report.AddForeignKey(type, db, key);
  };
  LoadProgress progress;
  const Result<LoadedSnapshot> snapshot = LoadRdb(source, options, progress);
  if (!snapshot.ok()) {
    // A record does not state its length, so none can be found after one that is not understood.
    report.Add({Severity::kBlocker, "snapshot", path,
                fmt::format("{}; nothing after that could be read", snapshot.status().message()),
                "Check the running server, which shows the types of all keys"});
    return Ok();
  }
  report.Note(fmt::format("{} is of RDB version {}, and has {} that would load.", path,
                          snapshot->version, Counted(snapshot->keys, "key")));
  for (const std::string& module : snapshot->skipped_modules) {
    report.Add({Severity::kWarning, "modules", module,
                "a node skips this module's data that belongs to no key",
                "Make sure that you can do without it; it may define indexes, for example"});
  }
  for (const std::string& library : snapshot->functions) CheckLibrary(library, report);
  return Ok();
}

Status CheckConfigFile(const std::string& path, Report& report) {
  REDOUBT_TRY_ASSIGN(const std::vector<ConfigLine> lines, ReadConfigFile(path));
  report.Note(fmt::format("{} has {}.", path, Counted(lines.size(), "directive")));
  for (const ConfigLine& line : lines) CheckConfigLine(line, report);
  return Ok();
}

class Preflight final : public Subcommand {
 public:
  Usage usage() override {
    return {"preflight",
            "List what would not carry over from a Redis or a Valkey",
            {{"SERVER", "HOST:PORT of the running server; no sentinel is asked", &address_},
             {"--rdb", "A snapshot of it", &rdb_path_},
             {"--config", "Its config file, to check in the place of CONFIG GET", &config_path_},
             {"--skip-keys", "Do not scan the running server's keys", &skip_keys_}},
            "  redoubtctl preflight 10.0.0.1:6379 --node-password secret\n"
            "  redoubtctl preflight --rdb dump.rdb --config /etc/redis/redis.conf\n"};
  }

  Outcome Run(Context& context) override {
    if (address_.empty() && rdb_path_.empty() && config_path_.empty())
      return {ExitCode::kUsage, "name a server, --rdb or --config; see --help"};
    Report report;
    if (const Status read = CheckFiles(report); !read.ok())
      return {ExitCode::kFailed, std::string(read.message())};
    if (const Status asked = AskServer(context.nodes, report); !asked.ok())
      return NodeFailure(address_, asked);
    context.terminal.Print(context.json ? report.Json() : report.Text(context.terminal));
    return {report.clear() ? ExitCode::kOk : ExitCode::kDegraded};
  }

 private:
  Status CheckFiles(Report& report) const {
    if (!config_path_.empty()) REDOUBT_TRY(CheckConfigFile(config_path_, report));
    return rdb_path_.empty() ? Ok() : CheckSnapshot(rdb_path_, report);
  }

  Status AskServer(const Nodes& nodes, Report& report) const {
    if (address_.empty()) return Ok();
    REDOUBT_TRY_ASSIGN(NodeClient server, nodes.Connect(address_));
    return CheckServer(server, {.keys = !skip_keys_, .directives = config_path_.empty()}, report);
  }

  std::string address_;
  std::string rdb_path_;
  std::string config_path_;
  bool skip_keys_ = false;
};

}  // namespace
}  // namespace preflight

void AddPreflight(Subcommands& all) { all.push_back(std::make_unique<preflight::Preflight>()); }

}  // namespace redoubt::ctl
