// Preloaded into a server, this is its whole name service: no name ever reaches a real one.
// tests/integration/harness/names.py drives it.
//
// $FAKE_NAMES names a folder with
//   NAME       the IP address of that host
//   .stalled   while it exists, lookups do not return; each adds a byte to it
#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <string>

namespace {

void WaitWhileStalled(const std::string& mark) {
  const int file = open(mark.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
  if (file < 0) return;
  const bool counted = write(file, ".", 1) == 1;
  close(file);
  while (counted && access(mark.c_str(), F_OK) == 0) usleep(20'000);
}

}  // namespace

extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* req,
                           addrinfo** pai) {
  static const auto real =
      reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"));
  addrinfo numeric = req != nullptr ? *req : addrinfo{};
  const bool may_look_up = (numeric.ai_flags & AI_NUMERICHOST) == 0;
  numeric.ai_flags |= AI_NUMERICHOST;
  const int error = real(name, service, &numeric, pai);
  if (error != EAI_NONAME || !may_look_up || name == nullptr) return error;

  const std::string folder = std::getenv("FAKE_NAMES") + std::string("/");
  WaitWhileStalled(folder + ".stalled");
  std::string address;
  std::ifstream(folder + name) >> address;
  return address.empty() ? EAI_NONAME : real(address.c_str(), service, &numeric, pai);
}
