// Gives the data plane its snapshots, from the node's persistence.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <memory>

#include "node/persistence/snapshots.h"
#include "replication/psync/dataset.h"

namespace redoubt {

class Config;
class Keyspace;

class SnapshotPort final : public SnapshotMaker, public SnapshotLoader {
 public:
  // A master's snapshot, of this point, has just replaced the data.
  using OnReplaced = std::function<void(ReplicationPoint)>;

  SnapshotPort(Config& config, const Keyspace& keyspace, Snapshots& snapshots,
               OnReplaced on_replaced);

  size_t KeyCount() const override;
  bool CanSnapshot() const override;
  SnapshotForm FileForm() const override;
  Status SnapshotToPipe(Fd pipe, SnapshotForm form, std::function<void(Status)> done) override;
  Status SnapshotToFile(std::function<void(Result<Fd>)> done) override;
  void CancelSnapshot() override { snapshots_.CancelSnapshot(); }

  void BeginLoad(std::string id, ReplOffset offset, std::function<void()> on_room,
                 std::function<void(Status)> done) override;
  bool FeedLoad(std::string_view bytes) override { return incoming_->Append(bytes); }
  void FinishLoad() override { incoming_->Finish(); }
  void AbandonLoad() override { incoming_.reset(); }

 private:
  const Keyspace& keyspace_;
  Snapshots& snapshots_;
  const std::string& diskless_load_;
  const std::string& family_;
  OnReplaced on_replaced_;
  std::unique_ptr<IncomingSnapshot> incoming_;
};

}  // namespace redoubt
