#include "common/process.h"

#include <execinfo.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <cstring>

#include "common/file.h"
#include "common/log.h"
#include "common/text.h"

namespace redoubt {
namespace {

// Never destroyed, as a thread may crash while the process exits.
const char* crash_log_path = nullptr;

void OnFatalSignal(int signal) {
  constexpr std::string_view kMessage = "Redoubt crashed. Please report this backtrace:\n";
  std::array<void*, 64> frames{};
  const int count = backtrace(frames.data(), frames.size());
  const int log_file =
      crash_log_path != nullptr ? open(crash_log_path, O_WRONLY | O_CREAT | O_APPEND, 0644) : -1;
  for (const int fd : {STDERR_FILENO, log_file}) {
    if (fd >= 0 && write(fd, kMessage.data(), kMessage.size()) > 0)
      backtrace_symbols_fd(frames.data(), count, fd);
  }
  raise(signal);
}

}  // namespace

void IgnoreHarmlessSignals() {
  for (const int number : {SIGHUP, SIGPIPE, SIGUSR2, SIGALRM, SIGXFSZ})
    std::signal(number, SIG_IGN);
}

Status Daemonize(std::string_view supervised) {
  if (!EqualsIgnoreCase(supervised, "no") && std::getenv("NOTIFY_SOCKET") != nullptr) return Ok();
  return daemon(/*nochdir=*/1, /*noclose=*/0) == 0 ? Ok() : ErrnoError("cannot daemonize");
}

void HidePasswordArguments(int argc, char** argv) {
  const auto leads_to_password = [](std::string_view argument) {
    const std::string name = ToLower(argument.substr(0, argument.find(' ')));
    // A whole line of the sentinel's may be one argument.
    if (name == "--sentinel") return name.size() < argument.size();
    return name == "--user" || name.ends_with("pass") || name.ends_with("auth");
  };
  char** const end = argv + argc;
  for (char** argument = std::find_if(argv + 1, end, leads_to_password); argument != end;
       ++argument) {
    std::memset(*argument, 0, std::strlen(*argument));
  }
}

bool SetLogLevel(std::string_view level) {
  constexpr std::array<std::string_view, 5> kNames = {"debug", "verbose", "notice", "warning",
                                                      "nothing"};
  const auto* found = std::find(kNames.begin(), kNames.end(), ToLower(level));
  if (found != kNames.end()) log::SetLevel(static_cast<log::Level>(found - kNames.begin()));
  return found != kNames.end();
}

int64_t RaiseDescriptorLimit(int64_t wanted) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  rlimit raised = {std::clamp<rlim_t>(wanted, limit.rlim_cur, limit.rlim_max), limit.rlim_max};
  return static_cast<int64_t>(setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur
                                                                     : limit.rlim_cur);
}

void ReportCrashes(const std::string& log_path) {
  if (!log_path.empty()) crash_log_path = realpath(log_path.c_str(), nullptr);
  // The first backtrace loads a library, which a signal handler must not do.
  void* frame = nullptr;
  backtrace(&frame, 1);
  for (const int signal : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler != SIG_DFL) continue;  // A sanitizer's report is the better one.
    action.sa_handler = OnFatalSignal;
    action.sa_flags = SA_RESETHAND;
    sigaction(signal, &action, nullptr);
  }
}

void NotifySupervisor(std::string_view state) {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view path = variable != nullptr ? variable : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  const Fd fd(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sendto(fd.get(), state.data(), state.size(), MSG_NOSIGNAL,
         reinterpret_cast<const sockaddr*>(&address),
         offsetof(sockaddr_un, sun_path) + path.size());
}

PidFile::PidFile(std::string path) {
  if (path.empty()) return;
  const Result<Fd> file = OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC);
  const Status written =
      file.ok() ? WriteAll(file->get(), fmt::format("{}\n", getpid())) : file.status();
  if (written.ok()) {
    path_ = std::move(path);
  } else {
    log::Warning("Going on without a pid file: {}", written.message());
  }
}

PidFile::~PidFile() {
  if (!path_.empty()) unlink(path_.c_str());
}

}  // namespace redoubt
