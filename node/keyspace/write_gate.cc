#include "node/keyspace/write_gate.h"

namespace redoubt {

void WriteGate::SetListening(ChangeListener& listener, bool listening) {
  std::erase(listeners_, &listener);
  if (listening) listeners_.push_back(&listener);
}

void WriteGate::SetEventHandler(uint16_t classes, EventHandler handler) {
  event_classes_ = classes;
  event_handler_ = std::move(handler);
}

void WriteGate::TableReplaced(int db, const KeyTable& before, const KeyTable& after) {
  for (ChangeListener* listener : listeners_) listener->OnTableReplaced(db, before, after);
}

}  // namespace redoubt
