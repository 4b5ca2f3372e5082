#include "node/lua/shebang.h"

#include <algorithm>
#include <span>

#include "common/text.h"

namespace redoubt {
namespace {

bool HasShebang(std::string_view source) { return source.starts_with("#!"); }

Status AddEach(std::string_view names, ScriptFlags& flags) {
  for (bool more = !names.empty(); more;) {
    const std::string_view name = names.substr(0, names.find(','));
    if (!flags.Add(name)) return Error("ERR Unexpected flag in script shebang: {}", name);
    more = name.size() < names.size();
    names.remove_prefix(name.size() + (more ? 1 : 0));
  }
  return Ok();
}

}  // namespace

bool ScriptFlags::Add(std::string_view name) {
  const auto found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) return false;
  bits |= 1 << (found - kNames.begin());
  return true;
}

Result<ScriptFlags> ReadScriptFlags(std::string_view source) {
  if (!HasShebang(source)) return ScriptFlags{};
  const size_t end = source.find('\n');
  if (end == std::string_view::npos) return ErrorText{"ERR Invalid script shebang"};
  const auto words = SplitWords(source.substr(0, end));
  if (!words) return ErrorText{"ERR Invalid engine in script shebang"};
  if (words->front() != "#!lua")
    return Error("ERR Unexpected engine in script shebang: {}", words->front());

  constexpr std::string_view kOption = "flags=";
  ScriptFlags flags{.declared = true};
  for (const std::string_view word : std::span(*words).subspan(1)) {
    if (!word.starts_with(kOption)) return Error("ERR Unknown lua shebang option: {}", word);
    REDOUBT_TRY(AddEach(word.substr(kOption.size()), flags));
  }
  return flags;
}

Result<std::string> ReadLibraryName(std::string_view source) {
  if (!HasShebang(source)) return ErrorText{"ERR Missing library metadata"};
  const size_t end = source.find('\n');
  const auto words = SplitWords(source.substr(0, end));
  if (end == std::string_view::npos || !words) return ErrorText{"ERR Invalid library metadata"};

  constexpr std::string_view kOption = "name=";
  std::optional<std::string> name;
  for (const std::string_view word : std::span(*words).subspan(1)) {
    if (!EqualsIgnoreCase(word.substr(0, kOption.size()), kOption))
      return Error("ERR Invalid metadata value given: {}", word);
    if (name)
      return ErrorText{"ERR Invalid metadata value, name argument was given multiple times"};
    name = word.substr(kOption.size());
  }
  if (!name) return ErrorText{"ERR Library name was not given"};
  REDOUBT_TRY(CheckName(*name));
  if (!EqualsIgnoreCase(words->front(), "#!lua"))
    return Error("ERR Engine '{}' not found", words->front().substr(2));
  return *name;
}

std::string_view WithoutShebang(std::string_view source) {
  return HasShebang(source) ? source.substr(std::min(source.find('\n'), source.size())) : source;
}

Status CheckName(std::string_view name) {
  const auto allowed = [](char c) {
    return (LowerAscii(c) >= 'a' && LowerAscii(c) <= 'z') || (c >= '0' && c <= '9') || c == '_';
  };
  if (!name.empty() && std::all_of(name.begin(), name.end(), allowed)) return Ok();
  return ErrorText{
      "ERR Library names can only contain letters, numbers, or underscores(_) and must be at "
      "least one character long"};
}

}  // namespace redoubt
