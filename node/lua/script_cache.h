// The scripts that EVAL and SCRIPT LOAD have compiled.
//
// Invariant: what SCRIPT LOAD added stays until a flush. What only EVAL added is bounded, and the
// least recently used goes first.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>

#include "common/function_ref.h"
#include "node/lua/interpreter.h"

namespace redoubt {

class ScriptCache {
 public:
  enum class Keep { kWhileUsed, kUntilFlush };
  struct Observer {
    // A script is new, or is from now on kept until a flush.
    std::function<void(std::string_view source, Keep keep)> on_added;
    std::function<void()> on_flushed;
  };

  explicit ScriptCache(const int64_t& max_lua_bytes);

  // Compiles the script unless it is known. The pointer is valid until the next Add or Flush.
  Result<const Program*> Add(std::string_view source, Keep keep);
  // `sha` may be in either case. Null if there is no such script.
  const Program* Find(std::string_view sha);
  // Likewise, but this does not count as a use.
  const std::string* SourceOf(std::string_view sha) const;
  void Flush();
  void ForEach(FunctionRef<void(std::string_view source, Keep keep)> visit) const;
  // There is one at most, and an empty one removes it.
  void Observe(Observer observer) { observer_ = std::move(observer); }

  size_t size() const { return by_sha_.size(); }
  size_t source_bytes() const { return source_bytes_; }
  size_t lua_bytes() const { return interpreter_->used_bytes(); }

 private:
  struct Script {
    Program program;
    std::string source;
    Keep keep = Keep::kWhileUsed;
  };
  using Scripts = std::list<Script>;
  // Its keys point into the scripts.
  using Index = std::unordered_map<std::string_view, Scripts::iterator>;

  Result<Scripts::iterator> Compile(std::string_view source);
  const Program* Use(Scripts::iterator script);
  void MakeRoom();

  const int64_t& max_lua_bytes_;
  std::unique_ptr<Interpreter> interpreter_;
  Scripts kept_;
  Scripts passing_;  // Least recently used first.
  Index by_sha_;
  // Spares EVAL the SHA-1.
  Index by_source_;
  size_t source_bytes_ = 0;
  size_t passing_bytes_ = 0;
  Observer observer_;
};

}  // namespace redoubt
