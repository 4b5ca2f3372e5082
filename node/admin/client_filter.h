// The filters by which CLIENT LIST and CLIENT KILL choose connections.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "node/commands/context.h"

namespace redoubt {

class AclUsers;
class ClientDescriber;

// It refers to the request's arguments, and so lasts only as long as the command.
class ClientFilter {
 public:
  enum class Use { kList, kKill };

  ClientFilter(const CommandContext& ctx, const AclUsers& users, const ClientDescriber& describer,
               Use use)
      : ctx_(ctx), users_(users), describer_(describer), use_(use), skips_me_(use == Use::kKill) {}

  // Takes all the remaining arguments. A filter that is given twice has its later value.
  Status Read(ArgParser& args);
  bool Matches(const Client& client) const;
  // In the order given, if there is an ID filter.
  const std::optional<std::vector<uint64_t>>& ids() const { return ids_; }

 private:
  using Test = std::function<bool(const Client&)>;

  // `name` is in lower case, and without its "not-".
  Result<Test> ReadTest(std::string_view name, bool negated, ArgParser& args);
  Result<Test> ReadIds(bool negated, ArgParser& args);
  Result<Test> ReadSeconds(std::string_view name, ArgParser& args) const;
  Result<Test> ReadDatabase(bool negated, ArgParser& args) const;
  Result<Test> ReadLetters(std::string_view name, bool negated, ArgParser& args) const;

  const CommandContext& ctx_;
  const AclUsers& users_;
  const ClientDescriber& describer_;
  Use use_;
  bool skips_me_;
  // By the filter's name, each with whether it is negated.
  std::map<std::string, std::pair<Test, bool>> tests_;
  std::optional<std::vector<uint64_t>> ids_;
};

}  // namespace redoubt
