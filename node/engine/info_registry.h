// What INFO reports. Each subsystem adds the fields that it knows, so no one place knows them all:
//
//   info.Add("stats", [this](InfoWriter& out) { out.Field("evicted_keys", evicted_); });
//
// Invariant: sections come in Redis's order, and a section's fields in the order of the Add calls.
// Thread: the reactor owns it. Whatever a callback refers to must outlive the last INFO.
#pragma once

#include <concepts>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace redoubt {

class InfoWriter {
 public:
  explicit InfoWriter(std::string& text) : text_(text) {}

  // Line breaks in `value` become spaces, so that it cannot forge a field.
  void Field(std::string_view name, std::string_view value);
  // A bool shows as 0 or 1.
  template <std::integral T>
  void Field(std::string_view name, T value) {
    Field(name, std::to_string(value));
  }
  void Field(std::string_view name, double value, int decimals = 2);
  // Both "name:1536" and "name_human:1.50K".
  void Bytes(std::string_view name, uint64_t bytes);

 private:
  std::string& text_;
};

class InfoRegistry {
 public:
  using Source = std::function<void(InfoWriter&)>;

  // `section` is one of Redis's, in lower case: "server", "clients", "memory", "persistence",
  // "stats", "replication", "cpu", "cluster", "keyspace"...
  void Add(std::string_view section, Source source);

  // `reset` runs on CONFIG RESETSTAT.
  void OnResetStats(std::function<void()> reset);
  void ResetStats() const;

  // The reply to INFO with these arguments.
  std::string Render(std::span<const std::string_view> wanted) const;

 private:
  struct Contribution {
    size_t section;
    Source source;
  };

  std::vector<Contribution> contributions_;
  std::vector<std::function<void()>> resets_;
};

}  // namespace redoubt
