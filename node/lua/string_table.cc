#include "node/lua/string_table.h"

#include <cstdint>
#include <cstring>
#include <functional>
#include <new>

#include "common/check.h"
#include "node/lua/lua_support.h"

namespace redoubt::lua {

// The leading fields of three of Lua's private structures. Debian has no headers for them, and they
// cannot change, as 5.1.5 is the last release of 5.1.
struct InternedString {
  InternedString* next;
  uint8_t type;
  uint8_t color;
  uint8_t keyword;
  uint32_t hash;
  size_t size;

  char* bytes() { return reinterpret_cast<char*>(this + 1); }
};

struct SharedState {
  InternedString** buckets;
  uint32_t string_count;
  int bucket_count;
  lua_Alloc allocate;
  void* allocator;
  // Of the collector's two whites, the one that new objects get.
  uint8_t white;
};

struct ThreadState {
  void* before[4];
  SharedState* shared;
};

// CMakeLists.txt names the wrapped symbol too.
InternedString* InternSampled(lua_State* state, const char* bytes,
                              size_t size) asm("__real__Z12luaS_newlstrP9lua_StatePKcm");
InternedString* InternWhole(lua_State* state, const char* bytes,
                            size_t size) asm("__wrap__Z12luaS_newlstrP9lua_StatePKcm");
void ResizeStringTable(lua_State* state, int buckets) asm("_Z11luaS_resizeP9lua_Statei");
// It raises Lua's error when memory runs out.
void* ReallocateInLua(lua_State* state, void* block, size_t old_size,
                      size_t new_size) asm("_Z13luaM_realloc_P9lua_StatePvmm");

namespace {

// Lua hashes every byte of a shorter string.
constexpr size_t kSampledFromBytes = 32;
constexpr uint8_t kBothWhites = 3;

SharedState& SharedStateOf(lua_State* state) {
  return *reinterpret_cast<ThreadState*>(state)->shared;
}

// It has no random seed, so that `pairs` goes through a table in the same order on every node.
uint32_t HashWhole(std::string_view text) {
  return static_cast<uint32_t>(std::hash<std::string_view>()(text));
}

InternedString*& BucketOf(SharedState& shared, uint32_t hash) {
  return shared.buckets[hash & (shared.bucket_count - 1)];
}

}  // namespace

InternedString* InternWhole(lua_State* state, const char* bytes, size_t size) {
  if (size < kSampledFromBytes) return InternSampled(state, bytes, size);
  const std::string_view text(bytes, size);
  const uint32_t hash = HashWhole(text);
  SharedState& shared = SharedStateOf(state);
  const auto white = static_cast<uint8_t>(shared.white & kBothWhites);
  for (InternedString* known = BucketOf(shared, hash); known != nullptr; known = known->next) {
    if (known->hash != hash || std::string_view(known->bytes(), known->size) != text) continue;
    // The other white marks garbage that has yet to be swept, and this string is in use again.
    if ((known->color & (white ^ kBothWhites)) != 0) known->color ^= kBothWhites;
    return known;
  }

  void* const block = ReallocateInLua(state, nullptr, 0, sizeof(InternedString) + size + 1);
  InternedString*& bucket = BucketOf(shared, hash);
  auto* const added = new (block) InternedString{bucket, LUA_TSTRING, white, 0, hash, size};
  std::memcpy(added->bytes(), bytes, size);
  added->bytes()[size] = '\0';
  bucket = added;
  if (++shared.string_count > static_cast<uint32_t>(shared.bucket_count) &&
      shared.bucket_count <= INT32_MAX / 2)
    ResizeStringTable(state, shared.bucket_count * 2);
  return added;
}

void CheckStringTable(lua_State* state) {
  static_assert(LUA_VERSION_NUM == 501);
  SharedState& shared = SharedStateOf(state);
  void* allocator = nullptr;
  REDOUBT_CHECK(shared.allocate == lua_getallocf(state, &allocator) &&
                shared.allocator == allocator);

  // Lua makes the first of these itself, and the second shows that its calls come here.
  constexpr std::string_view kLong = "a string of more than thirty-two bytes";
  for (const std::string_view text : {kLong.substr(0, 8), kLong}) {
    Push(state, text);
    const auto* made = reinterpret_cast<const InternedString*>(lua_tostring(state, -1)) - 1;
    REDOUBT_CHECK(made->type == LUA_TSTRING && made->size == text.size() &&
                  made->color == (shared.white & kBothWhites));
    REDOUBT_CHECK(text.size() < kSampledFromBytes || made->hash == HashWhole(text));
    const InternedString* found = BucketOf(shared, made->hash);
    while (found != nullptr && found != made) found = found->next;
    REDOUBT_CHECK(found == made);
    lua_pop(state, 1);
  }
}

}  // namespace redoubt::lua
