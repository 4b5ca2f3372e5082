// To add a subcommand, subclass Subcommand and list it in subcommands.cc.
#pragma once

#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "deploy/ctl/outcome.h"

namespace redoubt::ctl {

class Nodes;
class SentinelClient;
class Terminal;

struct Parameter {
  std::string name;  // "--to", "-f,--follow", or "GROUP" for a positional one.
  std::string help;
  std::variant<bool*, int*, std::string*, std::vector<std::string>*> target;
  bool required = false;
};

struct Usage {
  std::string name;  // "status", or "cluster create" for one within another.
  std::string summary;
  std::vector<Parameter> parameters;
  std::string examples;
};

struct Context {
  SentinelClient& sentinel;  // It connects only when asked something.
  const Nodes& nodes;
  Terminal& terminal;
  bool json = false;
};

class Subcommand {
 public:
  virtual ~Subcommand() = default;

  // Its parameters point into this object, and are filled in before Run.
  virtual Usage usage() = 0;
  virtual Outcome Run(Context& context) = 0;
};

using Subcommands = std::vector<std::unique_ptr<Subcommand>>;

// In the order of --help.
Subcommands AllSubcommands();

}  // namespace redoubt::ctl
