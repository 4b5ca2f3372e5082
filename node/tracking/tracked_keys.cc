#include "node/tracking/tracked_keys.h"

#include <algorithm>

#include "common/random.h"

namespace redoubt {

void TrackedKeys::Add(std::string_view key, uint64_t client_id,
                      FunctionRef<bool(uint64_t)> is_gone) {
  Readers* readers = keys_.Find(key);
  if (readers == nullptr) keys_.Insert(readers = new Readers{std::string(key)});
  std::vector<uint64_t>& ids = readers->client_ids;
  if (std::binary_search(ids.begin(), ids.end(), client_id)) return;
  if (ids.size() == ids.capacity()) reader_count_ -= std::erase_if(ids, is_gone);
  ids.insert(std::lower_bound(ids.begin(), ids.end(), client_id), client_id);
  ++reader_count_;
}

std::unique_ptr<TrackedKeys::Readers> TrackedKeys::Take(std::string_view key) {
  std::unique_ptr<Readers> readers(keys_.empty() ? nullptr : keys_.Erase(key));
  if (readers != nullptr) reader_count_ -= readers->client_ids.size();
  return readers;
}

std::unique_ptr<TrackedKeys::Readers> TrackedKeys::TakeAny() {
  return keys_.empty() ? nullptr : Take(keys_.RandomItem(ThreadRandom())->key());
}

void TrackedKeys::Clear() {
  for (const Readers* readers : keys_) delete readers;
  keys_.Clear();
  reader_count_ = 0;
}

}  // namespace redoubt
