#include "deploy/ctl/file_checks.h"

#include "deploy/ctl/json.h"
#include "deploy/ctl/terminal.h"
#include "node/formats/file_check.h"

namespace redoubt::ctl {
namespace {

Outcome Show(const Result<FileReport>& report, Context& context) {
  if (!report.ok()) return {ExitCode::kFailed, std::string(report.status().message())};
  std::string text;
  for (const std::string& line : report->lines) {
    text += context.json ? (text.empty() ? "" : ",") + JsonString(line)
                         : context.terminal.Paint(line) + "\n";
  }
  if (context.json) text = fmt::format("{{\"ok\":{},\"report\":[{}]}}\n", report->sound, text);
  context.terminal.Print(text);
  return {report->sound ? ExitCode::kOk : ExitCode::kFailed};
}

class CheckRdbFile final : public Subcommand {
 public:
  Usage usage() override {
    return {"check-rdb",
            "Check that a node could load an RDB file",
            {{"FILE", "The RDB file", &path_, /*required=*/true}},
            "  redoubtctl check-rdb /var/lib/redoubt/dump.rdb"};
  }
  Outcome Run(Context& context) override { return Show(CheckRdb(path_), context); }

 private:
  std::string path_;
};

class CheckAofFiles final : public Subcommand {
 public:
  Usage usage() override {
    return {"check-aof",
            "Check an append-only file, or repair it",
            {{"PATH", "The AOF's directory or manifest, or a single file", &path_, true},
             {"--fix", "Drop all from the first damage on, keeping a copy; stop the node first",
              &fix_}},
            "  redoubtctl check-aof /var/lib/redoubt/appendonlydir\n"
            "  redoubtctl check-aof --fix /var/lib/redoubt/appendonlydir"};
  }
  Outcome Run(Context& context) override { return Show(CheckAof(path_, fix_), context); }

 private:
  std::string path_;
  bool fix_ = false;
};

}  // namespace

void AddFileChecks(Subcommands& all) {
  all.push_back(std::make_unique<CheckRdbFile>());
  all.push_back(std::make_unique<CheckAofFiles>());
}

}  // namespace redoubt::ctl
