#include "proto/rpc/library_log.h"

#include <grpcpp/grpcpp.h>

#include "common/log.h"

// From 1.65 on, gRPC logs through Abseil. The oldest versions do not define these macros.
#if GRPC_CPP_VERSION_MAJOR > 1 || GRPC_CPP_VERSION_MINOR >= 65

#include <absl/log/globals.h>
#include <absl/log/initialize.h>
#include <absl/log/log_sink.h>
#include <absl/log/log_sink_registry.h>

namespace redoubt {
namespace {

class LibraryLogSink final : public absl::LogSink {
 public:
  void Send(const absl::LogEntry& entry) override {
    const auto text = entry.text_message();
    log::Debug("gRPC: {}", std::string_view(text.data(), text.size()));
  }
};

}  // namespace

void CaptureLibraryLog() {
  absl::InitializeLog();
  absl::SetStderrThreshold(absl::LogSeverityAtLeast::kFatal);
  absl::AddLogSink(new LibraryLogSink);  // The library's threads may log until the process ends.
}

}  // namespace redoubt

#else

#include <grpc/support/log.h>

namespace redoubt {

void CaptureLibraryLog() {
  gpr_set_log_function([](gpr_log_func_args* line) { log::Debug("gRPC: {}", line->message); });
}

}  // namespace redoubt

#endif
