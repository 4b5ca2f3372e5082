#include "node/formats/aof_manifest.h"

#include <algorithm>

#include "common/file.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr std::string_view kOutdatedLine = "# redoubt 1 outdated";
constexpr size_t kMaxManifestBytes = 1 << 20;
// The limit leaves the sequence number room to grow without overflow.
constexpr int64_t kMaxSequence = INT64_MAX / 2;

bool IsFileName(std::string_view name) {
  return !name.empty() && name.find('/') == name.npos && name.find('\0') == name.npos;
}

Status ParseLine(std::string_view line, AofManifest& manifest) {
  const std::optional<std::vector<std::string>> words = SplitWords(line);
  if (words && words->empty()) return Ok();
  if (!words || words->size() % 2 != 0) return ErrorText{"expected pairs of name and value"};

  AofPart part;
  std::string_view type;
  // Unknown fields are ignored, since a later version may add some.
  for (size_t i = 0; i < words->size(); i += 2) {
    const std::string& name = (*words)[i];
    const std::string& value = (*words)[i + 1];
    if (EqualsIgnoreCase(name, "file")) part.name = value;
    if (EqualsIgnoreCase(name, "seq")) part.sequence = ParseInteger(value).value_or(0);
    if (EqualsIgnoreCase(name, "type")) type = value;
  }
  if (!IsFileName(part.name)) return ErrorText{"`file` must be a name without a directory"};
  if (part.sequence < 1 || part.sequence > kMaxSequence)
    return ErrorText{"`seq` must be a positive number"};

  if (type == "b") {
    if (manifest.base) return ErrorText{"there is a second base file"};
    manifest.base = part;
  } else if (type == "i") {
    if (!manifest.increments.empty() && manifest.increments.back().sequence >= part.sequence)
      return ErrorText{"the incremental files are out of order"};
    manifest.increments.push_back(part);
  } else if (type != "h") {  // A file that was about to be deleted.
    return ErrorText{"`type` must be b, i or h"};
  }
  return Ok();
}

std::string FormatLine(const AofPart& part, char type) {
  const bool plain = std::all_of(part.name.begin(), part.name.end(), [](char c) {
    return c > ' ' && c <= '~' && c != '"' && c != '\'' && c != '\\';
  });
  return fmt::format("file {} seq {} type {}\n", plain ? part.name : Quote(part.name),
                     part.sequence, type);
}

}  // namespace

Result<AofManifest> AofManifest::Parse(std::string_view text) {
  AofManifest manifest;
  for (int number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (line.starts_with(kOutdatedLine)) manifest.outdated = true;
    if (line.starts_with('#')) continue;
    REDOUBT_TRY(ParseLine(line, manifest).WithContext(fmt::format("line {}", number)));
  }
  // The only valid manifest without files is the outdated one that a node writes before its first
  // files are ready.
  if (manifest.Parts().empty() && !manifest.outdated) return ErrorText{"it names no files"};
  return manifest;
}

Result<AofManifest> AofManifest::Read(const std::string& path) {
  REDOUBT_TRY_ASSIGN(const std::string text, ReadFile(path, kMaxManifestBytes));
  Result<AofManifest> manifest = Parse(text);
  REDOUBT_TRY(manifest.status().WithContext("the AOF manifest " + path + " is damaged"));
  return manifest;
}

std::string AofManifest::Format() const {
  std::string text;
  if (base) text += FormatLine(*base, 'b');
  for (const AofPart& part : increments) text += FormatLine(part, 'i');
  if (outdated) text.append(kOutdatedLine).push_back('\n');
  return text;
}

std::vector<AofPart> AofManifest::Parts() const {
  std::vector<AofPart> parts = increments;
  if (base) parts.insert(parts.begin(), *base);
  return parts;
}

}  // namespace redoubt
