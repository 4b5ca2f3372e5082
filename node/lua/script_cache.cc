#include "node/lua/script_cache.h"

#include "common/text.h"
#include "node/lua/sha1.h"

namespace redoubt {
namespace {

constexpr size_t kMaxPassingScripts = 10'000;
// Their sources may take this part of the memory limit; compiled, they are larger.
constexpr int64_t kPassingShare = 32;

}  // namespace

ScriptCache::ScriptCache(const int64_t& max_lua_bytes)
    : max_lua_bytes_(max_lua_bytes), interpreter_(std::make_unique<Interpreter>(max_lua_bytes)) {}

Result<const Program*> ScriptCache::Add(std::string_view source, Keep keep) {
  Scripts::iterator script;
  bool added = false;
  if (const auto known = by_source_.find(source); known != by_source_.end()) {
    script = known->second;
  } else {
    REDOUBT_TRY_ASSIGN(script, Compile(source));
    added = true;
  }
  if (keep == Keep::kUntilFlush && std::exchange(script->keep, keep) != keep) {
    kept_.splice(kept_.end(), passing_, script);
    passing_bytes_ -= source.size();
    added = true;
  }
  if (added && observer_.on_added) observer_.on_added(source, keep);
  return Use(script);
}

Result<ScriptCache::Scripts::iterator> ScriptCache::Compile(std::string_view source) {
  REDOUBT_TRY_ASSIGN(const ScriptFlags flags, ReadScriptFlags(source));
  MakeRoom();
  Result<LuaRef> code = interpreter_->Compile(WithoutShebang(source), "@user_script");
  if (!code.ok())
    return Error("ERR Error compiling script (new function): {}", code.status().message());
  std::string sha = Sha1Hex(source);
  if (by_sha_.contains(sha)) return ErrorText{"ERR Another script has the same SHA-1"};
  const auto script = passing_.insert(
      passing_.end(),
      {{Program::Kind::kScript, std::move(sha), flags, *std::move(code)}, std::string(source)});
  by_sha_.emplace(script->program.name, script);
  by_source_.emplace(script->source, script);
  source_bytes_ += source.size();
  passing_bytes_ += source.size();
  return script;
}

void ScriptCache::MakeRoom() {
  while (passing_.size() >= kMaxPassingScripts ||
         passing_bytes_ > static_cast<size_t>(max_lua_bytes_ / kPassingShare)) {
    const Script& oldest = passing_.front();
    by_sha_.erase(oldest.program.name);
    by_source_.erase(oldest.source);
    source_bytes_ -= oldest.source.size();
    passing_bytes_ -= oldest.source.size();
    passing_.pop_front();
  }
}

const Program* ScriptCache::Use(Scripts::iterator script) {
  if (script->keep == Keep::kWhileUsed) passing_.splice(passing_.end(), passing_, script);
  return &script->program;
}

const Program* ScriptCache::Find(std::string_view sha) {
  if (sha.size() != kSha1HexSize) return nullptr;
  auto found = by_sha_.find(sha);
  if (found == by_sha_.end()) found = by_sha_.find(ToLower(sha));
  return found != by_sha_.end() ? Use(found->second) : nullptr;
}

const std::string* ScriptCache::SourceOf(std::string_view sha) const {
  const auto found = sha.size() == kSha1HexSize ? by_sha_.find(ToLower(sha)) : by_sha_.end();
  return found != by_sha_.end() ? &found->second->source : nullptr;
}

void ScriptCache::Flush() {
  by_sha_.clear();
  by_source_.clear();
  kept_.clear();
  passing_.clear();
  source_bytes_ = passing_bytes_ = 0;
  interpreter_ = std::make_unique<Interpreter>(max_lua_bytes_);
  if (observer_.on_flushed) observer_.on_flushed();
}

void ScriptCache::ForEach(FunctionRef<void(std::string_view source, Keep keep)> visit) const {
  for (const Scripts* scripts : {&kept_, &passing_}) {
    for (const Script& script : *scripts) visit(script.source, script.keep);
  }
}

}  // namespace redoubt
