#include "deploy/ctl/backup.h"

#include <algorithm>

#include "common/numbers.h"
#include "common/resp/info_fields.h"
#include "deploy/ctl/group_choice.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/node_client.h"
#include "deploy/ctl/pending_file.h"
#include "deploy/ctl/progress_bar.h"
#include "deploy/ctl/terminal.h"
#include "node/formats/rdb_loader.h"
#include "proto/model/parsing.h"
#include "proto/model/report_words.h"
#include "replication/psync/snapshot_framing.h"

namespace redoubt::ctl {
namespace {

// 0 if the user may not ask.
uint64_t CountKeys(NodeClient& node) {
  const Result<RespValue> reply = node.Call({"INFO", "keyspace"});
  if (!reply.ok()) return 0;
  uint64_t keys = 0;
  for (const auto& [db, value] : SplitInfo(reply->text)) {
    keys += ParseUnsigned(SplitInfoValue(value)["keys"]).value_or(0);
  }
  return keys;
}

// Asks as a replica does, but for the snapshot alone.
Result<SnapshotFraming> RequestSnapshot(NodeClient& node) {
  REDOUBT_TRY(node.Call({"REPLCONF", "capa", "eof", "rdb-only", "1"}).status());
  REDOUBT_TRY(node.Send({"PSYNC", "?", "-1"}));
  while (true) {
    REDOUBT_TRY_ASSIGN(const std::string line, node.link().ReceiveLine());
    if (line.starts_with('-')) return Error("{}", line.substr(1));
    // Empty lines keep the link alive while the node gets ready.
    if (!line.empty() && !line.starts_with("+FULLRESYNC")) return SnapshotFraming::FromHeader(line);
  }
}

// The loader reads the snapshot from here, so each byte is checked on its way to the file.
class Download final : public ByteSource {
 public:
  Download(BlockingLink& link, SnapshotFraming framing, PendingFile& file, uint64_t expected_keys)
      : link_(link), framing_(std::move(framing)), file_(file), expected_keys_(expected_keys) {}

  Result<LoadedSnapshot> Run() {
    Result<LoadedSnapshot> snapshot =
        LoadRdb(*this, {.database_count = INT32_MAX, .check_only = true}, progress_);
    while (snapshot.ok() && !framing_.finished()) REDOUBT_TRY(Fetch());
    return snapshot;
  }

  Result<size_t> Read(std::span<char> into) override {
    while (fetched_.empty() && !framing_.finished()) REDOUBT_TRY(Fetch());
    const size_t copied = fetched_.view().copy(into.data(), into.size());
    fetched_.Consume(copied);
    return copied;
  }
  std::optional<uint64_t> size() const override { return framing_.total_bytes(); }

 private:
  Status Fetch() {
    if (bar_.due()) ShowProgress();
    std::string_view rest = link_.input().view();
    const std::string_view bytes = framing_.Take(rest);
    if (bytes.empty() && !framing_.finished()) return link_.ReceiveMore();
    REDOUBT_TRY(file_.Write(bytes));
    fetched_.Append(bytes);
    link_.input().Consume(link_.input().size() - rest.size());
    return Ok();
  }

  // By keys, since a snapshot that is sent as it is made has no size beforehand.
  void ShowProgress() {
    const uint64_t keys = progress_.keys;
    const double seconds = std::chrono::duration<double>(MonoClock::now() - began_).count();
    bar_.Show(expected_keys_ == 0 ? 0 : static_cast<double>(keys) / expected_keys_,
              fmt::format("{} keys, {}, {}/s", keys, FormatSize(framing_.taken_bytes()),
                          FormatSize(framing_.taken_bytes() / std::max(seconds, 0.1))));
  }

  BlockingLink& link_;
  SnapshotFraming framing_;
  PendingFile& file_;
  const uint64_t expected_keys_;
  const MonoTime began_ = MonoClock::now();
  ByteBuffer fetched_;
  LoadProgress progress_;
  ProgressBar bar_;
};

// Prefer a replica that is in sync, and among those the least likely to be promoted while it makes
// the snapshot.
const v1::TopologyReport::Node* BestSource(const v1::TopologyReport::Group& group) {
  const auto rank = [](const v1::TopologyReport::Node& node) {
    return std::tuple(!node.down() && node.link_up(), node.in_sync(), node.priority() == 0,
                      node.priority());
  };
  const auto best = std::ranges::max_element(group.replicas(), {}, rank);
  return best != group.replicas().end() && std::get<0>(rank(*best)) ? &*best : nullptr;
}

class Backup final : public Subcommand {
 public:
  Usage usage() override {
    return {
        "backup",
        "Save a consistent, verified RDB file from a replica",
        {{"FILE", "Replaced only once the new one is whole", &path_, /*required=*/true},
         {"--group", "Needed if there are several", &group_},
         {"--keep", "How many to keep, the older ones as FILE.1, FILE.2... (default 1)", &keep_},
         {"--from", "The HOST:PORT of any node; no sentinel is asked", &source_}},
        "  redoubtctl backup /backups/mymaster-$(date +%F).rdb\n"
        "  redoubtctl backup --group orders --node-password secret orders.rdb\n"
        "  redoubtctl backup --from 10.0.0.1:6379 dump.rdb\n"};
  }

  Outcome Run(Context& context) override {
    if (path_.empty() || path_ == "-") return {ExitCode::kUsage, "FILE must name a file"};
    if (keep_ < 1 || keep_ > 1000) return {ExitCode::kUsage, "--keep is from 1 to 1000"};
    if (Outcome chosen = ChooseSource(context.sentinel); !chosen.ok()) return chosen;
    const auto file = PendingFile::Create(path_);
    if (!file.ok()) return {ExitCode::kFailed, std::string(file.status().message())};
    const Result<LoadedSnapshot> snapshot = Copy(context.nodes, **file);
    if (!snapshot.ok()) return NodeFailure(source_, snapshot.status());
    if (const Status kept = (*file)->Commit(keep_); !kept.ok()) {
      return {ExitCode::kFailed, std::string(kept.message())};
    }
    context.terminal.Print(
        (context.json ? Json(*snapshot) : context.terminal.Paint(Summary(*snapshot))) + "\n");
    return {};
  }

 private:
  Outcome ChooseSource(SentinelClient& sentinel) {
    if (!source_.empty()) {
      if (!group_.empty()) return {ExitCode::kUsage, "give either --group or --from"};
      const Status valid = ParseAddress(source_).status().WithContext("--from");
      return valid.ok() ? Outcome{} : Outcome{ExitCode::kUsage, std::string(valid.message())};
    }
    v1::TopologyReport::Group group;
    if (Outcome chosen = ChooseGroup(sentinel, group_, group); !chosen.ok()) return chosen;
    const v1::TopologyReport::Node* best = BestSource(group);
    if (best == nullptr) {
      return {ExitCode::kFailed,
              fmt::format("no replica of {} follows its master; '--from {}' asks the master itself",
                          group.name(), group.master().address())};
    }
    source_ = best->address();
    return {};
  }

  Result<LoadedSnapshot> Copy(const Nodes& nodes, PendingFile& file) const {
    REDOUBT_TRY_ASSIGN(NodeClient node, nodes.Connect(source_));
    const uint64_t keys = CountKeys(node);
    REDOUBT_TRY_ASSIGN(SnapshotFraming framing, RequestSnapshot(node));
    Result<LoadedSnapshot> snapshot = Download(node.link(), std::move(framing), file, keys).Run();
    if (!snapshot.ok()) return snapshot.status().WithContext("its snapshot was not saved");
    return snapshot;
  }

  std::string Summary(const LoadedSnapshot& snapshot) const {
    return fmt::format(
        "Saved {} keys ({}) from {}{} to {}, verified", snapshot.keys, FormatSize(snapshot.bytes),
        source_, snapshot.point ? fmt::format(" at offset {}", snapshot.point->offset) : "", path_);
  }

  std::string Json(const LoadedSnapshot& snapshot) const {
    return fmt::format(R"({{"ok":true,"file":{},"from":{},"keys":{},"bytes":{},"offset":{}}})",
                       JsonString(path_), JsonString(source_), snapshot.keys, snapshot.bytes,
                       snapshot.point ? std::to_string(snapshot.point->offset) : "null");
  }

  std::string path_;
  std::string group_;
  std::string source_;
  int keep_ = 1;
};

}  // namespace

void AddBackup(Subcommands& all) { all.push_back(std::make_unique<Backup>()); }

}  // namespace redoubt::ctl
