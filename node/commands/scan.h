// What SCAN, SSCAN, HSCAN and ZSCAN share.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/function_ref.h"
#include "node/commands/context.h"

namespace redoubt {

// Call ReadCursor, look the key up, then ReadOptions and Reply: errors come in that order.
class Scan {
 public:
  // Visits a few elements from `cursor` on, calling Offer for each, and returns the next cursor.
  using Step = FunctionRef<uint64_t(uint64_t cursor)>;

  // What is scanned, where that decides which options there are.
  enum class Of { kKeys, kHash, kSortedSet, kOther };

  explicit Scan(CommandContext& ctx);

  Status ReadCursor(ArgParser& args);
  Status ReadOptions(ArgParser& args, Of what = Of::kOther);
  const std::optional<std::string_view>& type() const { return type_; }

  // Takes steps until COUNT elements were offered or the pass ends.
  void Reply(Step step);
  void ReplyEmpty();

  // Each goes into the reply if `name` matches the pattern.
  void Offer(std::string_view name);
  void Offer(std::string_view name, std::string_view value);
  // Counts an element that is left out for another reason.
  void Skip() { ++offered_; }

 private:
  bool Matches(std::string_view name);

  RespWriter& reply_;
  // What marks a cursor as this node's, or 0 if cursors are not marked.
  uint64_t origin_ = 0;
  uint64_t cursor_ = 0;
  int64_t count_ = 10;
  std::optional<std::string_view> pattern_;
  std::optional<std::string_view> type_;
  bool names_only_ = false;
  int64_t offered_ = 0;
  size_t written_ = 0;
};

}  // namespace redoubt
