#include "node/engine/info_registry.h"

#include <fmt/format.h>

#include <algorithm>

#include "common/check.h"
#include "common/text.h"

namespace redoubt {
namespace {

struct Section {
  std::string_view title;
  bool by_default = true;
};

constexpr Section kSections[] = {
    {"Server"},
    {"Clients"},
    {"Memory"},
    {"Persistence"},
    {"Stats"},
    {"Replication"},
    {"CPU"},
    {"Modules"},
    {"Commandstats", false},
    {"Errorstats"},
    {"Latencystats", false},
    {"Cluster"},
    {"Keyspace"},
};

bool IsWanted(const Section& section, std::span<const std::string_view> wanted) {
  if (wanted.empty()) return section.by_default;
  return std::any_of(wanted.begin(), wanted.end(), [&](std::string_view name) {
    return EqualsIgnoreCase(name, section.title) || EqualsIgnoreCase(name, "all") ||
           EqualsIgnoreCase(name, "everything") ||
           (section.by_default && EqualsIgnoreCase(name, "default"));
  });
}

std::string HumanBytes(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{}B", bytes);
  double scaled = static_cast<double>(bytes) / 1024;
  std::string_view units = "KMGTPE";
  for (; scaled >= 1024; scaled /= 1024) units.remove_prefix(1);
  return fmt::format("{:.2f}{}", scaled, units[0]);
}

}  // namespace

void InfoWriter::Field(std::string_view name, std::string_view value) {
  text_.append(name).push_back(':');
  for (const char c : value) text_ += c == '\r' || c == '\n' ? ' ' : c;
  text_ += "\r\n";
}

void InfoWriter::Field(std::string_view name, double value, int decimals) {
  Field(name, fmt::format("{:.{}f}", value, decimals));
}

void InfoWriter::Bytes(std::string_view name, uint64_t bytes) {
  Field(name, bytes);
  Field(fmt::format("{}_human", name), HumanBytes(bytes));
}

void InfoRegistry::Add(std::string_view section, Source source) {
  const Section* found = std::find_if(std::begin(kSections), std::end(kSections), [&](auto& known) {
    return EqualsIgnoreCase(known.title, section);
  });
  REDOUBT_CHECK(found != std::end(kSections));
  contributions_.push_back({static_cast<size_t>(found - kSections), std::move(source)});
}

void InfoRegistry::OnResetStats(std::function<void()> reset) {
  resets_.push_back(std::move(reset));
}

void InfoRegistry::ResetStats() const {
  for (const auto& reset : resets_) reset();
}

std::string InfoRegistry::Render(std::span<const std::string_view> wanted) const {
  std::string text;
  InfoWriter out(text);
  for (size_t i = 0; i < std::size(kSections); ++i) {
    if (!IsWanted(kSections[i], wanted)) continue;
    text += fmt::format("{}# {}\r\n", text.empty() ? "" : "\r\n", kSections[i].title);
    for (const Contribution& contribution : contributions_) {
      if (contribution.section == i) contribution.source(out);
    }
  }
  return text;
}

}  // namespace redoubt
