#include "deploy/ctl/probe.h"

#include "common/resp/blocking_link.h"
#include "deploy/ctl/sentinel_client.h"
#include "deploy/ctl/terminal.h"
#include "proto/model/parsing.h"

namespace redoubt::ctl {
namespace {

class Probe final : public Subcommand {
 public:
  Usage usage() override {
    return {"probe",
            "Ask a node's or a sentinel's metrics-port whether it is ready, where curl is missing",
            {{"PORT", "The metrics-port on this host, or HOST:PORT", &where_, /*required=*/true},
             {"--live", "Only whether it is alive", &live_},
             {"--in-sync", "Also whether the node is master or in sync, as a rollout must know",
              &in_sync_}},
            "  redoubtctl probe 9121\n"
            "  until redoubtctl probe --in-sync 9121; do sleep 1; done\n"
            "  redoubtctl probe --live 10.0.0.1:9121\n"};
  }

  Outcome Run(Context& context) override {
    if (live_ && in_sync_) return {ExitCode::kUsage, "give either --live or --in-sync"};
    const bool only_port = where_.find(':') == std::string::npos;
    const auto address = only_port ? ParseAddress("127.0.0.1", where_) : ParseAddress(where_);
    if (!address.ok()) return {ExitCode::kUsage, std::string(address.status().message())};
    // Docker reserves every code but 0 and 1.
    if (const Status asked = Ask(*address, context.sentinel.timeout()); !asked.ok()) {
      return {ExitCode::kFailed, std::string(asked.WithContext(where_).message())};
    }
    const char* state = live_ ? "alive\n" : "ready\n";
    context.terminal.Print(context.json ? "{\"ok\":true}\n" : state);
    return {};
  }

 private:
  const char* Path() const {
    if (live_) return "/healthz";
    return in_sync_ ? "/syncz" : "/readyz";
  }

  Status Ask(const v1::Address& address, Duration timeout) const {
    REDOUBT_TRY_ASSIGN(BlockingLink link,
                       BlockingLink::Connect(address.host(), static_cast<int>(address.port()),
                                             Millis(ToMillis(timeout))));
    // The request has no Host line, because a RESP port would log that as an attack.
    REDOUBT_TRY(link.Send(fmt::format("GET {} HTTP/1.0\r\n\r\n", Path())));
    REDOUBT_TRY_ASSIGN(std::string line, link.ReceiveLine());
    if (line.starts_with("HTTP/1.1 200 ")) return Ok();
    if (in_sync_ && line.starts_with("HTTP/1.1 404 "))
      return Error("only a node can say whether it is in sync, and none of version 0.1");
    if (!line.starts_with("HTTP/1.1 503 ")) return Error("that is not a metrics-port");
    while (!line.empty()) {
      REDOUBT_TRY_ASSIGN(line, link.ReceiveLine());
    }
    REDOUBT_TRY_ASSIGN(line, link.ReceiveLine());
    return Error("not ready: {}", line);
  }

  std::string where_;
  bool live_ = false;
  bool in_sync_ = false;
};

}  // namespace

void AddProbe(Subcommands& all) { all.push_back(std::make_unique<Probe>()); }

}  // namespace redoubt::ctl
