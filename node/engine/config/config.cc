#include "node/engine/config/config.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <filesystem>

#include "common/log.h"
#include "common/text.h"
#include "common/tls/options.h"
#include "node/engine/config/directives.h"
#include "node/engine/config/unused_directives.h"

namespace redoubt {
namespace {

using Type = Directive::Type;

constexpr int64_t kControlPortOffset = 5000;

const Directive& Known(DirectiveName name) { return name.directive(); }

Status UnknownDirective(std::string_view name) {
  if (name == "sentinel") return Error("'sentinel' is for redoubt-sentinel, not for a node");
  std::vector<std::string_view> names = {"include"};
  for (const Directive& directive : AllDirectives()) {
    names.push_back(directive.name);
    if (!directive.old_name.empty()) names.push_back(directive.old_name);
  }
  // In "requirepass=secret", what follows the name must not reach the log.
  name = name.substr(0, std::min<size_t>(name.find_first_of("=:"), 64));
  const std::string_view nearest = NearestName(name, names);
  if (nearest == name) return Error("a space, not '=' or ':', goes after '{}'", name);
  return Error("unknown directive '{}'; the nearest known one is '{}'", name, nearest);
}

Status SetFailure(std::string_view name, std::string_view reason) {
  return Error("CONFIG SET failed (possibly related to argument '{}') - {}", name, reason);
}

}  // namespace

struct Config::Setting {
  const Directive* directive = nullptr;
  DirectiveValue value;
  std::vector<ConfigLine> lines;
  std::vector<std::function<Status()>> handlers;
  std::string origin;  // Empty while it has its default.
  bool used = false;
  bool lines_replaced = false;
  bool from_password_file = false;

  bool ignored() const { return !used && !origin.empty(); }

  // False if nobody would miss the directive's effect.
  bool WarnIfMissed() const {
    const auto warn = [this](std::string_view place, std::string_view text) {
      const std::string_view consequence = ConsequenceOfIgnoring(directive->name, text);
      if (consequence.empty()) return false;
      log::Warning("{}: '{}' is accepted but has no effect in Redoubt: {}", place, directive->name,
                   consequence);
      return true;
    };
    if (directive->type != Type::kLines) return warn(origin, value.text);
    bool warned = false;
    for (const ConfigLine& line : lines)
      warned |= line.words.size() > 1 && warn(line.origin, line.words[1]);
    return warned;
  }
};

struct Config::Pending {
  std::string_view name;  // As the caller spelled it.
  Setting* setting;
  DirectiveValue value;  // The new one until it is swapped in, and then the old.
};

Config::Config() : settings_(std::make_unique<Setting[]>(AllDirectives().size())) {
  for (const Directive& directive : AllDirectives()) {
    Result<DirectiveValue> initial = directive.Parse({std::string(directive.initial)}, {});
    REDOUBT_CHECK(initial.ok());
    SettingOf(directive) = {.directive = &directive, .value = *std::move(initial)};
  }
  OnChange("dir", [this] { return EnterDirectory(); });
}

Config::~Config() = default;

Result<std::unique_ptr<Config>> Config::Load(int argc, const char* const* argv) {
  REDOUBT_TRY_ASSIGN(const ConfigSource source, ReadConfigArguments(argc, argv));
  auto config = std::make_unique<Config>();
  config->path_ = source.path;
  for (const ConfigLine& line : source.lines) {
    REDOUBT_TRY(config->Read(line).WithContext(line.origin));
  }
  config->FollowPort();
  config->NoteIncludedUserFiles();
  const Setting& dir = config->Use("dir");
  const std::string context = fmt::format("{}: dir {}", dir.origin, Quote(dir.value.text));
  REDOUBT_TRY(config->EnterDirectory().WithContext(context));
  return config;
}

Status Config::Read(const ConfigLine& line) {
  const Directive* directive = FindDirective(line.words[0]);
  if (directive == nullptr) return UnknownDirective(line.words[0]);
  Setting& setting = SettingOf(*directive);
  // `save` lines add up within the files, and again within the command line, which overrides them.
  const bool adds_up =
      directive->name == "save" && !setting.origin.empty() &&
      (setting.origin == kCommandLineOrigin) == (line.origin == kCommandLineOrigin);
  setting.origin = line.origin;
  setting.from_password_file = line.from_password_file;
  if (directive->type == Type::kLines) {
    setting.lines.push_back(line);
    return Ok();
  }
  Result<DirectiveValue> value =
      directive->Parse({line.words.begin() + 1, line.words.end()}, setting.value);
  if (!value.ok()) return value.status().WithContext(line.words[0]);
  if (adds_up && !value->words.empty()) {
    value = directive->Parse({setting.value.text + " " + value->text}, {});
  }
  setting.value = *std::move(value);
  return Ok();
}

// Before `dir` is entered, since an origin may be relative to the working directory.
void Config::NoteIncludedUserFiles() {
  for (const ConfigLine& line : PeekLines(Known("user"))) {
    if (line.origin == kCommandLineOrigin) continue;
    std::error_code error;
    const std::string file =
        std::filesystem::absolute(line.origin.substr(0, line.origin.rfind(':')), error);
    if (!error && !std::filesystem::equivalent(file, path_, error))
      included_user_files_.insert(file);
  }
}

Status Config::EnterDirectory() {
  std::string& dir = Use("dir").value.text;
  char absolute[PATH_MAX];
  if (chdir(dir.c_str()) != 0 || getcwd(absolute, sizeof absolute) == nullptr) {
    return ErrnoError("cannot enter the directory");
  }
  dir = absolute;
  return Ok();
}

// Without room above `port` there is no control port, which only a node in a group needs.
void Config::FollowPort() {
  if (IsConfigured("control-port")) return;
  const TlsOptions tls{.port = static_cast<int>(Peek(Known("tls-port")).integer),
                       .replication = Peek(Known("tls-replication")).flag};
  const int64_t port = tls.PortInGroup(static_cast<int>(Peek(Known("port")).integer));
  const int64_t control =
      port == 0 || port + kControlPortOffset > 65535 ? 0 : port + kControlPortOffset;
  SettingOf(Known("control-port")).value = {.text = std::to_string(control), .integer = control};
}

Config::Setting& Config::SettingOf(const Directive& directive) const {
  return settings_[static_cast<size_t>(&directive - AllDirectives().data())];
}

Config::Setting& Config::Use(DirectiveName name) {
  Setting& setting = SettingOf(Known(name));
  setting.used = true;
  return setting;
}

const int64_t& Config::Integer(IntegerName name) { return Use(name).value.integer; }

const bool& Config::Flag(FlagName name) { return Use(name).value.flag; }

const std::string& Config::Text(DirectiveName name) { return Use(name).value.text; }

const std::vector<std::string>& Config::Words(WordsName name) { return Use(name).value.words; }

const std::vector<ConfigLine>& Config::Lines(LinesName name) { return Use(name).lines; }

int64_t Config::ShownPort() { return Integer("port") != 0 ? Integer("port") : Integer("tls-port"); }

void Config::Mirror(IntegerName name, int64_t& target) {
  Follow(name, [&target, &source = Integer(name)] { target = source; });
}

void Config::Mirror(FlagName name, bool& target) {
  Follow(name, [&target, &source = Flag(name)] { target = source; });
}

void Config::Follow(DirectiveName name, std::function<void()> apply) {
  apply();
  OnChange(name, [apply = std::move(apply)] {
    apply();
    return Ok();
  });
}

void Config::OnChange(DirectiveName name, std::function<Status()> apply) {
  Use(name).handlers.push_back(std::move(apply));
}

void Config::OnChange(std::initializer_list<DirectiveName> names,
                      const std::function<Status()>& apply) {
  for (const DirectiveName name : names) OnChange(name, apply);
}

void Config::Follow(std::initializer_list<DirectiveName> names,
                    const std::function<void()>& apply) {
  for (const DirectiveName name : names) Follow(name, apply);
}

Status Config::Set(DirectiveName name, std::string_view value) {
  Setting& setting = SettingOf(Known(name));
  REDOUBT_TRY_ASSIGN(DirectiveValue parsed,
                     setting.directive->Parse({std::string(value)}, setting.value));
  Pending change{setting.directive->name, &setting, std::move(parsed)};
  const Pending* failed = nullptr;
  return Commit({&change, 1}, failed);
}

void Config::ReplaceLines(LinesName name, std::vector<ConfigLine> lines) {
  Setting& setting = Use(name);
  setting.lines = std::move(lines);
  setting.lines_replaced = true;
}

Status Config::SetForClient(std::span<const Change> changes, bool may_set_protected) {
  std::vector<Pending> pending;
  for (const auto& [name, value] : changes) {
    const Directive* directive = FindDirective(name);
    if (directive == nullptr || directive->type == Type::kLines) {
      return Error("Unknown option or number of arguments for CONFIG SET - '{}'", name);
    }
    if (directive->Has(Directive::kImmutable))
      return SetFailure(name, "can't set immutable config");
    if (directive->Has(Directive::kProtected) && !may_set_protected) {
      return SetFailure(name, "can't set protected config");
    }
    for (const Pending& earlier : pending) {
      if (earlier.setting->directive == directive) return SetFailure(name, "duplicate parameter");
    }
    pending.push_back({name, &SettingOf(*directive)});
  }
  for (size_t i = 0; i < changes.size(); ++i) {
    const Setting& setting = *pending[i].setting;
    auto value = setting.directive->Parse({std::string(changes[i].value)}, setting.value);
    if (!value.ok()) return SetFailure(changes[i].name, value.status().message());
    pending[i].value = *std::move(value);
  }
  const Pending* failed = nullptr;
  if (const Status status = Commit(pending, failed); !status.ok()) {
    return SetFailure(failed->name, status.message());
  }
  for (const Pending& change : pending) {
    if (!change.setting->ignored() || change.setting->WarnIfMissed()) continue;
    log::Notice("CONFIG SET: '{}' is accepted but has no effect in Redoubt",
                change.setting->directive->name);
  }
  return Ok();
}

// All values change before any handler runs, so a handler sees those that belong together.
Status Config::Commit(std::span<Pending> changes, const Pending*& failed) {
  const auto swap_values = [&] {
    for (Pending& change : changes) std::swap(change.setting->value, change.value);
  };
  swap_values();
  std::vector<const std::function<Status()>*> ran;
  for (const Pending& change : changes) {
    const Directive& directive = AllDirectives()[change.setting - settings_.get()];
    if (change.setting->value.text == change.value.text && !directive.Has(Directive::kReapplied))
      continue;
    for (const auto& handler : change.setting->handlers) {
      ran.push_back(&handler);
      const Status status = handler();
      if (status.ok()) continue;
      swap_values();
      for (const auto* undo : ran) {
        const Status undone = (*undo)();
        if (!undone.ok()) log::Warning("Could not restore a setting: {}", undone.message());
      }
      failed = &change;
      return status;
    }
  }
  for (const Pending& change : changes) {
    change.setting->origin = "CONFIG SET";
    change.setting->from_password_file &= change.setting->value.text == change.value.text;
  }
  return Ok();
}

bool Config::IsConfigured(DirectiveName name) const {
  return !SettingOf(Known(name)).origin.empty();
}

bool Config::IsFromPasswordFile(const Directive& directive) const {
  return SettingOf(directive).from_password_file;
}

void Config::WarnAboutUnused() const {
  std::vector<std::string_view> harmless;
  for (const Directive& directive : AllDirectives()) {
    const Setting& setting = SettingOf(directive);
    if (setting.ignored() && !setting.WarnIfMissed()) harmless.push_back(directive.name);
  }
  if (harmless.empty()) return;
  log::Notice("Each of these has no effect in Redoubt, and needs none: {}",
              fmt::join(harmless, ", "));
}

const std::vector<ConfigLine>& Config::PeekLines(const Directive& directive) const {
  return SettingOf(directive).lines;
}

bool Config::LinesReplaced(const Directive& directive) const {
  return SettingOf(directive).lines_replaced;
}

const DirectiveValue& Config::Peek(const Directive& directive) const {
  return SettingOf(directive).value;
}

}  // namespace redoubt
