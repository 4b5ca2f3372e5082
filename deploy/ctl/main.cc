// redoubtctl. The one file that includes CLI11.
#include <CLI/CLI.hpp>

#include "common/config_file.h"
#include "common/version.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/node_client.h"
#include "deploy/ctl/sentinel_client.h"
#include "deploy/ctl/subcommand.h"
#include "deploy/ctl/terminal.h"
#include "proto/model/parsing.h"

namespace redoubt::ctl {
namespace {

constexpr uint32_t kSentinelPort = 26379;

constexpr const char* kFooter = R"(Examples:
  redoubtctl status
  redoubtctl --sentinel 10.0.0.1:26379,10.0.0.2:26379 watch
  redoubtctl doctor
  redoubtctl failover --help

Exit status:
  0 success, and all is well   3 something is degraded   5 no sentinel answered
  1 refused, or failed         4 a group has no master   6 wrong or missing password
  2 bad usage)";

struct GlobalOptions {
  std::string sentinels = "127.0.0.1:26379";
  Login login;
  Login node_login;
  std::string password_file;
  std::string node_password_file;
  TlsOptions tls;
  int timeout_seconds = 10;
  bool json = false;
};

void Declare(CLI::App& app, GlobalOptions& options) {
  app.add_option("-s,--sentinel", options.sentinels,
                 "Sentinels to try in turn (default 127.0.0.1:26379)")
      ->type_name("HOST:PORT,...")
      ->envname("REDOUBT_SENTINEL");
  app.add_option("-a,--password", options.login.password, "The sentinels' password")
      ->envname("REDOUBT_PASSWORD");
  app.add_option("--password-file", options.password_file, "A file with that password")
      ->type_name("PATH")
      ->envname("REDOUBT_PASSWORD_FILE");
  app.add_option("--user", options.login.user, "The user, if not 'default'")
      ->envname("REDOUBT_USER");
  app.add_option("--node-password", options.node_login.password,
                 "The nodes' password, if it is not the sentinels'")
      ->envname("REDOUBT_NODE_PASSWORD");
  app.add_option("--node-password-file", options.node_password_file, "A file with that password")
      ->type_name("PATH")
      ->envname("REDOUBT_NODE_PASSWORD_FILE");
  app.add_option("--node-user", options.node_login.user, "The user on the nodes")
      ->envname("REDOUBT_NODE_USER");
  CLI::Option* tls =
      app.add_flag("--tls", options.tls.replication, "For servers with 'tls-replication yes'")
          ->envname("REDOUBT_TLS");
  const auto add_path = [&](const char* flag, const char* variable, std::string& path,
                            const char* help) {
    app.add_option(flag, path, help)->type_name("PATH")->envname(variable)->needs(tls);
  };
  add_path("--cacert", "REDOUBT_CACERT", options.tls.ca_file, "As tls-ca-cert-file");
  add_path("--cacertdir", "REDOUBT_CACERTDIR", options.tls.ca_directory, "As tls-ca-cert-dir");
  add_path("--cert", "REDOUBT_CERT", options.tls.server.cert_file, "As tls-cert-file");
  add_path("--key", "REDOUBT_KEY", options.tls.server.key_file, "As tls-key-file");
  app.add_option("--timeout", options.timeout_seconds, "How long to wait (default 10)")
      ->type_name("SECONDS")
      ->check(CLI::Range(2, 86400).description(""));
  app.add_flag("--json", options.json, "Print JSON, one value a line");
  app.set_version_flag("-v,--version", fmt::format("redoubtctl {}", RedoubtVersion()));
  app.footer(kFooter);
  app.fallthrough();
  app.require_subcommand(0, 1);
}

CLI::App& ClusterFamily(CLI::App& app) {
  for (CLI::App* command : app.get_subcommands({})) {
    if (command->get_name() == "cluster") return *command;
  }
  return *app.add_subcommand("cluster", "Shard the keys over several groups, and move slots")
              ->footer("Examples:\n  redoubtctl cluster create --help\n");
}

const CLI::App& Declare(CLI::App& app, const Usage& usage) {
  const bool nested = usage.name.starts_with("cluster ");
  CLI::App& command =
      *(nested ? ClusterFamily(app) : app)
           .add_subcommand(usage.name.substr(usage.name.find(' ') + 1), usage.summary);
  command.footer("Examples:\n" + usage.examples);
  for (const Parameter& parameter : usage.parameters) {
    const auto add = [&](auto* target) {
      if constexpr (std::is_same_v<decltype(target), bool*>) {
        return command.add_flag(parameter.name, *target, parameter.help);
      } else {
        return command.add_option(parameter.name, *target, parameter.help);
      }
    };
    std::visit(add, parameter.target)->required(parameter.required);
  }
  return command;
}

// CLI11 would only call a misspelt subcommand unexpected.
Outcome ExplainUsageError(const CLI::App& root, const CLI::ParseError& error) {
  const CLI::App& app = root.got_subcommand("cluster") ? *root.get_subcommand("cluster") : root;
  const std::vector<std::string> extras = root.remaining(/*recurse=*/true);
  if (!app.get_subcommands().empty() || extras.empty() || extras[0].starts_with('-')) {
    return {ExitCode::kUsage, fmt::format("{}; see --help", error.what())};
  }
  std::vector<std::string_view> names;
  for (const CLI::App* command : app.get_subcommands({})) names.push_back(command->get_name());
  return {ExitCode::kUsage, fmt::format("there is no subcommand '{}'; did you mean '{}'?",
                                        extras[0], NearestName(extras[0], names))};
}

// A password that is given itself overrides the file, which the environment may name.
Status FillInPassword(const std::string& path, Login& login) {
  if (path.empty() || !login.password.empty()) return Ok();
  REDOUBT_TRY_ASSIGN(login.password, ReadPasswordFile(path));
  return Ok();
}

Outcome Run(Subcommand& subcommand, GlobalOptions& options, Terminal& terminal) {
  for (const Status& read : {FillInPassword(options.password_file, options.login),
                             FillInPassword(options.node_password_file, options.node_login)}) {
    if (!read.ok()) return {ExitCode::kUsage, std::string(read.message())};
  }
  std::vector<v1::Address> sentinels;
  std::istringstream list(options.sentinels);
  for (std::string word; std::getline(list, word, ',');) {
    const Result<v1::Address> address = ParseAddress(word, kSentinelPort);
    if (!address.ok()) {
      return {ExitCode::kUsage, fmt::format("--sentinel: {}", address.status().message())};
    }
    sentinels.push_back(*address);
  }
  const Result<SharedTls> tls =
      options.tls.wanted() ? TlsContext::Create(options.tls) : Result<SharedTls>(nullptr);
  if (!tls.ok()) return {ExitCode::kUsage, fmt::format("{}; see --help", tls.status().message())};
  const Seconds timeout(options.timeout_seconds);
  SentinelClient client(std::move(sentinels), options.login, *tls, timeout);
  const bool guessed = options.node_login == Login{};
  const Nodes nodes(guessed ? options.login : options.node_login, guessed, *tls, timeout);
  Context context{client, nodes, terminal, options.json};
  return subcommand.Run(context);
}

Outcome ParseAndRun(int argc, char** argv, GlobalOptions& options, Terminal& terminal) {
  CLI::App app("Shows and administers a Redoubt deployment.", "redoubtctl");
  Declare(app, options);
  const Subcommands subcommands = AllSubcommands();
  std::vector<const CLI::App*> declared;
  for (const auto& subcommand : subcommands) declared.push_back(&Declare(app, subcommand->usage()));
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& help) {
    app.exit(help);
    return {};
  } catch (const CLI::ParseError& error) {
    return ExplainUsageError(app, error);
  }
  for (size_t i = 0; i < subcommands.size(); ++i) {
    if (declared[i]->parsed()) return Run(*subcommands[i], options, terminal);
  }
  std::cerr << app.help();
  return {ExitCode::kUsage};
}

int Main(int argc, char** argv) {
  GlobalOptions options;
  Terminal terminal;
  const Outcome outcome = ParseAndRun(argc, argv, options, terminal);
  if (!outcome.error.empty()) {
    std::cerr << "redoubtctl: " << terminal.Paint(outcome.error) << '\n';
    if (options.json) {
      terminal.Print(fmt::format("{{\"ok\":false,\"error\":{}}}\n", JsonString(outcome.error)));
    }
  }
  return static_cast<int>(outcome.code);
}

}  // namespace
}  // namespace redoubt::ctl

// NOLINTNEXTLINE(bugprone-exception-escape): CLI11 throws here only if we declare an option
// wrongly.
int main(int argc, char** argv) { return redoubt::ctl::Main(argc, argv); }
