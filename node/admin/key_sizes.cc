#include "node/admin/key_sizes.h"

#include <fmt/format.h>

#include <bit>

#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// The least size that has this many bits: "0", "1", "2", "4" and so on, then "1K", "2K".
std::string SizeLabel(size_t bits) {
  if (bits == 0) return "0";
  constexpr std::string_view kUnits[] = {"", "K", "M", "G", "T", "P", "E"};
  return fmt::format("{}{}", 1 << (bits - 1) % 10, kUnits[(bits - 1) / 10]);
}

}  // namespace

bool KeySizeCensus::RunSlice(const Keyspace& keyspace) {
  constexpr int kBucketsPerSlice = 1024;
  for (int buckets = 0; db_ < keyspace.databases().size(); ++buckets) {
    if (buckets == kBucketsPerSlice) return false;
    cursor_ = keyspace.databases()[db_].table().keys().Scan(cursor_, [&](const Entry* entry) {
      if (entry->type() == ValueType::kStream || keyspace.Hides(entry->key())) return;
      NumberBuffer digits;
      const size_t size = entry->is_string() ? entry->text(digits).size() : entry->element_count();
      ++counts_[db_][static_cast<size_t>(entry->type())][std::bit_width(size)];
    });
    if (cursor_ == 0) ++db_;
  }
  return true;
}

void KeySizeCensus::Write(InfoWriter& out) const {
  constexpr std::string_view kNames[] = {"strings_sizes", "lists_items", "sets_items",
                                         "zsets_items", "hashes_items"};
  for (const auto& [db, histograms] : counts_) {
    for (size_t type = 0; type < histograms.size(); ++type) {
      std::string text;
      for (size_t bits = 0; bits < histograms[type].size(); ++bits) {
        if (const uint64_t keys = histograms[type][bits]; keys > 0)
          text += fmt::format("{}{}={}", text.empty() ? "" : ",", SizeLabel(bits), keys);
      }
      if (!text.empty()) out.Field(fmt::format("db{}_distrib_{}", db, kNames[type]), text);
    }
  }
}

}  // namespace redoubt
