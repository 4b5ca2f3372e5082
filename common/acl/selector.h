// One set of permissions: commands, keys and channels. A request must fit a single selector whole.
//
// Thread: any one. Even Check writes, to a cache, so another thread takes a copy.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

// What the program that reads the rules makes of them.
struct AclDialect {
  enum class Name : uint8_t { kUnknown, kCommand, kContainer };

  // Of "get", "config" or "config|get". If it is not set, every name is taken.
  std::function<Name(std::string_view)> look_up;
  // `acl-pubsub-default allchannels`.
  bool all_channels_at_first = false;
};

struct AclRequest {
  static constexpr uint8_t kReads = 1;
  static constexpr uint8_t kWrites = 2;

  struct Key {
    std::string_view name;
    uint8_t needs;
  };

  std::string_view command;  // "get" or "config|get".
  uint32_t categories = 0;
  // A small number that always stands for this command; with it the verdict is remembered.
  std::optional<size_t> command_id;
  std::string_view first_argument;
  std::span<const Key> keys;
  std::span<const std::string_view> channels;
  // As for PSUBSCRIBE: each has to be one of the selector's patterns, letter for letter.
  bool channels_are_patterns = false;
  // It finds keys as it goes, as SORT's GET does.
  bool reads_any_key = false;
};

struct AclDenial {
  // In the order checked.
  enum class Reason : uint8_t { kCommand, kKey, kChannel, kAnyKey };

  Reason reason;
  // Of the key or the channel in the request.
  size_t index = 0;

  auto operator<=>(const AclDenial&) const = default;
};

class AclSelector {
 public:
  explicit AclSelector(const AclDialect& dialect) : all_channels_(dialect.all_channels_at_first) {}

  // An error has Redis's words, and never repeats the rule.
  Status Apply(std::string_view rule, const AclDialect& dialect);

  std::optional<AclDenial> Check(const AclRequest& request) const;
  bool MayUseChannel(std::string_view channel, bool is_pattern) const;
  bool unrestricted() const {
    return all_keys_ && all_channels_ && all_commands_ && rules_.empty();
  }

  // As rules that would build it again.
  std::string DescribeCommands() const;
  std::string DescribeKeys() const;
  std::string DescribeChannels() const;
  std::string Describe() const;

 private:
  struct CommandRule {
    bool allows;
    std::string subject;  // "@read", "get", "config|get", or a first argument: "select|1".
    uint32_t category;
  };
  struct KeyPattern {
    std::string glob;
    uint8_t grants;
  };

  Status ApplyCommandRule(std::string_view rule, const AclDialect& dialect);
  Status AddKeyPattern(std::string_view rule);
  Status AddChannelPattern(std::string_view glob);
  bool MayRun(const AclRequest& request) const;
  bool RulesAllow(const AclRequest& request, std::string_view first_argument) const;
  bool MayUseKey(const AclRequest::Key& key) const;
  bool MayReadAnyKey() const;

  bool all_commands_ = false;  // Unless a rule says otherwise. The last that fits decides.
  bool all_keys_ = false;
  bool all_channels_;
  std::vector<CommandRule> rules_;
  std::vector<KeyPattern> keys_;
  std::vector<std::string> channels_;
  mutable std::vector<bool> known_allowed_;  // By command id.
};

// Whether it can stand in an ACL file, whose words end at white space and know no quoting.
bool IsAclWord(std::string_view text);

}  // namespace redoubt
