#include "sentinel/server/config/overrides.h"

#include "proto/model/state_file.h"
#include "proto/overrides.pb.h"

namespace redoubt {
namespace {

constexpr std::string_view kUserPrefix = "user ";

std::string ValueOrEmpty(const std::map<std::string, std::string>& values,
                         const std::string& name) {
  const auto found = values.find(name);
  return found != values.end() ? found->second : std::string();
}

}  // namespace

Overrides::Overrides(SentinelOptions& options)
    : options_(options),
      path_(fmt::format("sentinel-{}.options", options.port_in_group())),
      configured_(Current()) {}

Overrides::Values Overrides::Current() const {
  Values values;
  for (const auto& [name, value] : ChangeableOptions(options_)) values.emplace(name, value);
  if (!options_.acl_file.empty()) return values;
  for (const auto& [name, user] : options_.users.all()) {
    values.emplace(std::string(kUserPrefix) + name, user.Describe());
  }
  return values;
}

Status Overrides::Load() {
  v1::SentinelOverrides stored;
  REDOUBT_TRY(ReadStateFile(path_, stored).WithContext(options_.dir));
  bool outdated = false;
  for (const v1::SentinelOverrides::Entry& entry : stored.entries()) {
    const bool in_acl_file = entry.name().starts_with(kUserPrefix) && !options_.acl_file.empty();
    if (in_acl_file || entry.configured() != ValueOrEmpty(configured_, entry.name())) {
      log::Notice("The config was edited, so it has the last word on '{}' again", entry.name());
      outdated = true;
      continue;
    }
    REDOUBT_TRY(Apply(entry.name(), entry.value()).WithContext(path_));
    log::Notice("'{}' is as it was set at run time, and not as in the config", entry.name());
  }
  return outdated ? Save() : Ok();
}

Status Overrides::Apply(const std::string& name, const std::string& value) {
  if (!name.starts_with(kUserPrefix)) return ChangeOption(options_, name, value);
  if (!value.empty())
    return options_.users.Define(SplitAclWords(value.substr(kUserPrefix.size())), {});
  options_.users.Remove(name.substr(kUserPrefix.size()));
  return Ok();
}

Status Overrides::Save() const {
  Values current = Current();
  for (const auto& [name, value] : configured_) current.try_emplace(name);  // Removed users.
  v1::SentinelOverrides changed;
  for (const auto& [name, value] : current) {
    const std::string configured = ValueOrEmpty(configured_, name);
    if (value == configured) continue;
    v1::SentinelOverrides::Entry& entry = *changed.add_entries();
    entry.set_name(name);
    entry.set_configured(configured);
    entry.set_value(value);
  }
  return WriteStateFile(path_, changed);
}

}  // namespace redoubt
