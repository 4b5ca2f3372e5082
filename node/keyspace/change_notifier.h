// Every change to the data is announced here after it is made. From here it reaches WATCH, blocked
// clients, tracking and keyspace notifications. With nobody listening it costs a counter. To see an
// entry before it changes, use an EntryObserver.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "node/keyspace/journal.h"

namespace redoubt {

// The classes of notify-keyspace-events.
enum class Event : uint16_t {
  kGeneric = 1 << 0,
  kString = 1 << 1,
  kList = 1 << 2,
  kSet = 1 << 3,
  kHash = 1 << 4,
  kSortedSet = 1 << 5,
  kExpired = 1 << 6,
  kEvicted = 1 << 7,
  kStream = 1 << 8,
  kKeyMiss = 1 << 9,
  kNewKey = 1 << 10,
};

class KeyTable;

// Called in the middle of a command, so it only takes note: it must not touch the keyspace.
class ChangeListener {
 public:
  virtual ~ChangeListener() = default;
  virtual void OnKeyChanged(int db, std::string_view key) = 0;
  // A flush, a SWAPDB or a load put `after` in the place of `before`.
  virtual void OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) = 0;
};

class ChangeNotifier {
 public:
  using EventHandler = std::function<void(int db, std::string_view key, std::string_view event)>;

  // Listen only while there is something to look out for. Not from inside a listener's call.
  void SetListening(ChangeListener& listener, bool listening);
  // `classes` is a union of Event bits.
  void SetEventHandler(uint16_t classes, EventHandler handler);

  void KeyChanged(int db, std::string_view key) {
    ++changes_;
    for (ChangeListener* listener : listeners_) listener->OnKeyChanged(db, key);
  }
  void TableReplaced(int db, const KeyTable& before, const KeyTable& after);
  void Notify(int db, std::string_view key, Event kind, std::string_view event) {
    if ((event_classes_ & static_cast<uint16_t>(kind)) != 0) [[unlikely]]
      event_handler_(db, key, event);
  }

  // Only ever grows; save points compare it.
  uint64_t changes() const { return changes_; }
  void CountChanges(uint64_t count) { changes_ += count; }

  Journal& journal() { return journal_; }

 private:
  uint64_t changes_ = 0;
  std::vector<ChangeListener*> listeners_;
  uint16_t event_classes_ = 0;
  EventHandler event_handler_;
  Journal journal_;
};

}  // namespace redoubt
