#include "common/machine.h"

#include "common/file.h"

namespace redoubt {

const std::string& MachineId() {
  static const std::string id = [] {
    const Result<std::string> text = ReadFile("/proc/sys/kernel/random/boot_id", 64);
    return text.ok() ? text->substr(0, text->find('\n')) : std::string();
  }();
  return id;
}

}  // namespace redoubt
