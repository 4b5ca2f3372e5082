// Which clients have read which keys. Databases are not told apart, as in Redis.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "common/function_ref.h"
#include "node/structures/dict.h"

namespace redoubt {

class TrackedKeys {
 public:
  struct Readers {
    std::string_view key() const { return name; }

    std::string name;
    std::vector<uint64_t> client_ids;  // Ascending.
  };

  TrackedKeys() = default;
  TrackedKeys(const TrackedKeys&) = delete;
  TrackedKeys& operator=(const TrackedKeys&) = delete;
  ~TrackedKeys() { Clear(); }

  size_t key_count() const { return keys_.size(); }
  size_t reader_count() const { return reader_count_; }

  // A client that disconnects stays listed. `is_gone` removes such clients before a key's list
  // grows, so the list of a key that is never written does not grow without bound.
  void Add(std::string_view key, uint64_t client_id, FunctionRef<bool(uint64_t)> is_gone);
  // Null if nobody has read the key.
  std::unique_ptr<Readers> Take(std::string_view key);
  std::unique_ptr<Readers> TakeAny();
  void Clear();

 private:
  Dict<Readers> keys_;
  size_t reader_count_ = 0;
};

}  // namespace redoubt
