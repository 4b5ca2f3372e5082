// What both servers do to their own process. Call these before any thread starts.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/result.h"

namespace redoubt {

// Ignores the signals that Redis lives through, and SIGXFSZ, so that a file over the size limit is
// a failed write like any other.
void IgnoreHarmlessSignals();

// Continues in a detached child; the caller's process exits. It does nothing if systemd listens
// and `supervised`, that directive's value, is not "no".
Status Daemonize(std::string_view supervised);

// Blanks the arguments from the first directive that takes a password on, as any user could see
// them with `ps`. They must have been read.
void HidePasswordArguments(int argc, char** argv);

// `level` is a value of `loglevel`. False if it is none.
bool SetLogLevel(std::string_view level);

// Raises the limit on descriptors towards `wanted`, and returns the limit now in force.
int64_t RaiseDescriptorLimit(int64_t wanted);

// Prints a backtrace on a fatal signal, also to the log file if there is one, then dies of it.
void ReportCrashes(const std::string& log_path);

// Tells systemd, if it listens: "READY=1", "STOPPING=1". From any thread.
void NotifySupervisor(std::string_view state);

// Holds our process id while it lives. An empty path means no file; a failure is only logged.
class PidFile {
 public:
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

}  // namespace redoubt
