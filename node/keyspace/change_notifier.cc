#include "node/keyspace/change_notifier.h"

namespace redoubt {

void ChangeNotifier::SetListening(ChangeListener& listener, bool listening) {
  std::erase(listeners_, &listener);
  if (listening) listeners_.push_back(&listener);
}

void ChangeNotifier::SetEventHandler(uint16_t classes, EventHandler handler) {
  event_classes_ = classes;
  event_handler_ = std::move(handler);
}

void ChangeNotifier::TableReplaced(int db, const KeyTable& before, const KeyTable& after) {
  for (ChangeListener* listener : listeners_) listener->OnTableReplaced(db, before, after);
}

}  // namespace redoubt
