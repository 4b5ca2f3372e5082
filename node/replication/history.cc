#include "node/replication/history.h"

#include <algorithm>

#include "common/resp/writer.h"

namespace redoubt {

int History::stream_db() const {
  return recording_ ? std::max(journal_.selected_db(), 0) : stream_db_;
}

std::optional<ReplicationPoint> History::Point() const {
  if (!stream_.active()) return std::nullopt;
  return ReplicationPoint{stream_.id(), stream_.offset(), stream_db(), data_epoch_};
}

ReplOffset History::LastChange() {
  journal_.Flush();
  return last_change_;
}

void History::Restore(const Recovery& recovery) {
  if (!recovery.point) return;
  ReplicationPoint point = *recovery.point;
  if (!recovery.exact) point.id = ReplicationStream::NewId();
  OnLoaded(std::move(point));
  originating_ ? Originate() : snapshots_.PointChanged();
}

void History::SetDataEpoch(uint64_t epoch) {
  if (std::exchange(data_epoch_, epoch) == epoch) return;
  epoch_start_ = stream_.offset();
  snapshots_.PointChanged();
}

void History::Originate() {
  originating_ = true;
  if (!stream_.active()) return;
  SetRecording(true);
  Rename(ReplicationStream::NewId());
  last_change_ = stream_.offset();
}

void History::StopOriginating() {
  // REPLICAOF in a transaction: the writes before it are in the data, and never in the stream.
  if (recording_ && journal_.unit_has_effects()) Disown();
  SetRecording(false);
  originating_ = false;
}

void History::Activate() {
  if (!originating_ || stream_.active()) return;
  SetRecording(true);
  Disown();
}

void History::Deactivate() {
  SetRecording(false);
  stream_.Deactivate();
  snapshots_.PointChanged();
}

void History::Disown() {
  journal_.Flush();
  stream_.StartAfresh();
  snapshots_.PointChanged();
}

void History::AppendSignal(std::initializer_list<std::string_view> command) {
  if (!recording_) return;
  journal_.Flush();
  ByteBuffer encoded;
  RespWriter(encoded).BulkArray(command);
  stream_.backlog().Append(encoded.view());
}

void History::OnLoaded(ReplicationPoint point) {
  stream_.StartAt(std::move(point.id), point.offset);
  last_change_ = epoch_start_ = point.offset;
  stream_db_ = point.stream_db;
  data_epoch_ = point.data_epoch;
}

void History::Rename(std::string id) {
  stream_.Branch(std::move(id));
  snapshots_.PointChanged();
}

void History::AppendApplied(std::string_view commands, int selected_db) {
  OnJournal(commands);
  stream_db_ = selected_db;
}

void History::OnJournal(std::string_view encoded) {
  stream_.backlog().Append(encoded);
  last_change_ = stream_.offset();
}

void History::SetRecording(bool recording) {
  if (recording == recording_) return;
  stream_db_ = stream_db();
  recording ? journal_.Attach(*this) : journal_.Detach(*this);
  recording_ = recording;
}

}  // namespace redoubt
