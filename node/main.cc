#include <cstdio>
#include <string_view>

#include "common/log.h"
#include "common/net/reactor.h"
#include "common/process.h"
#include "common/version.h"
#include "node/engine/config/config.h"
#include "node/node.h"

namespace redoubt {
namespace {

constexpr std::string_view kUsage = R"(Usage: redoubt-node [redis.conf] [--directive value...]
       redoubt-node --help | --version

Examples:
  redoubt-node --port 7777
  redoubt-node /etc/redoubt/node.conf --loglevel verbose
  redoubt-node --port 6380 --replicaof 127.0.0.1 6379
  redoubt-node --group mymaster --sentinels s1:26379 s2:26379 s3:26379
)";

Status Serve(Config& config) {
  log::Notice("Redoubt {} is starting", RedoubtVersion());
  REDOUBT_TRY_ASSIGN(const std::unique_ptr<Reactor> reactor,
                     Reactor::Create(config.Text("io-backend")));
  Node node(*reactor, config);
  node.KeepDataAtExit();
  REDOUBT_TRY(node.Start());
  log::Notice("Ready to accept connections on port {}, using {}", config.ShownPort(),
              reactor->backend_name());
  NotifySupervisor("READY=1");
  reactor->Run();
  log::Notice("Redoubt has stopped");
  return Ok();
}

Status Start(int argc, char** argv) {
  IgnoreHarmlessSignals();
  REDOUBT_TRY_ASSIGN(const std::unique_ptr<Config> config, Config::Load(argc, argv));
  HidePasswordArguments(argc, argv);
  REDOUBT_TRY(log::OpenFile(config->Text("logfile")));
  const auto set_level = [&level = config->Text("loglevel")] {
    SetLogLevel(level);
    return Ok();
  };
  REDOUBT_TRY(set_level());
  config->OnChange("loglevel", set_level);

  const std::string& supervised = config->Text("supervised");
  if (config->Flag("daemonize")) REDOUBT_TRY(Daemonize(supervised));
  ReportCrashes(config->Text("logfile"));
  const PidFile pid_file(config->Text("pidfile"));
  const Status status = Serve(*config);
  if (!status.ok() && !config->Text("logfile").empty()) log::Warning("{}", status.message());
  return status;
}

}  // namespace
}  // namespace redoubt

int main(int argc, char** argv) {
  const std::string_view only_argument = argc == 2 ? argv[1] : "";
  if (only_argument == "--help" || only_argument == "-h") {
    fmt::print("{}", redoubt::kUsage);
  } else if (only_argument == "--version" || only_argument == "-v") {
    fmt::print("redoubt-node {} (speaks Redis {})\n", redoubt::RedoubtVersion(),
               redoubt::kRedisVersion);
  } else if (const redoubt::Status status = redoubt::Start(argc, argv); !status.ok()) {
    fmt::print(stderr, "redoubt-node: {}\n", status.message());
    return 1;
  }
  return 0;
}
