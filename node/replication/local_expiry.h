// Frees the expired keys that a writable replica's own clients wrote. The master knows nothing of
// those, so it will never send their DEL.
//
// Invariant: it removes only a key whose last change was local. Thread: the reactor's.
#pragma once

#include <set>
#include <string>

#include "common/net/reactor.h"
#include "node/keyspace/change_notifier.h"

namespace redoubt {

class Config;
class Keyspace;

class LocalExpiry final : private ChangeListener {
 public:
  LocalExpiry(Reactor& reactor, Config& config, Keyspace& keyspace);
  ~LocalExpiry() override;

 private:
  using Key = std::pair<int, std::string>;

  void OnKeyChanged(int db, std::string_view key) override;
  void OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) override;
  void Sweep();
  bool MayRemove() const;
  // False once the key is gone, or nothing of it is left to expire.
  bool Visit(const Key& key);

  Keyspace& keyspace_;
  std::set<Key> keys_;
  Key cursor_;
  size_t added_ = 0;  // Since the last sweep.
  bool sweeping_ = false;
  Timer timer_;
};

}  // namespace redoubt
