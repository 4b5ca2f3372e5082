#pragma once

#include <string>

namespace redoubt::ctl {

// Scripts rely on these numbers.
enum class ExitCode {
  kOk = 0,
  kFailed = 1,
  kUsage = 2,
  kDegraded = 3,
  kNoMaster = 4,
  kUnreachable = 5,
  kDenied = 6,
};

struct [[nodiscard]] Outcome {
  ExitCode code = ExitCode::kOk;
  std::string error;  // Shown to the user, unless it is empty.

  bool ok() const { return code == ExitCode::kOk; }
};

}  // namespace redoubt::ctl
