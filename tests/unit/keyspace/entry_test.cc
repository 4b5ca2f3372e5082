#include "node/keyspace/entry.h"

#include <gtest/gtest.h>

#include <string>
#include <utility>

#include "node/keyspace/hash_value.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/keyspace/stream_value.h"

namespace redoubt {
namespace {

void AddTo(ListValue& list, const std::string& text) { list.Push(ListEnd::kBack, text, {}); }
void AddTo(SetValue& set, const std::string& text) { set.Add(text, {}); }
void AddTo(SortedSetValue& set, const std::string& text) { set.Set(text, 1, {}); }
void AddTo(HashValue& hash, const std::string& text) { hash.Set(text, text, {}); }
void AddTo(StreamValue& stream, const std::string& text) {
  const std::string_view fields[] = {text, text};
  stream.Append({stream.size() + 1, 0}, fields, {});
}

template <typename T>
class EntryOfCollection : public testing::Test {};
using Collections = testing::Types<ListValue, SetValue, SortedSetValue, HashValue, StreamValue>;
TYPED_TEST_SUITE(EntryOfCollection, Collections);

TYPED_TEST(EntryOfCollection, OutlivesTheEntryThatItMovedOrWasCopiedFrom) {
  for (const size_t count : {3, 3000}) {
    EntryPtr entry = Entry::OfValue("", TypeParam());
    for (size_t i = 0; i < count; ++i) AddTo(entry->value<TypeParam>(), std::to_string(i));
    const std::string_view encoding = entry->encoding();
    for (size_t length = 1; length <= 17; ++length) {
      const std::string key(length, 'k');
      const UnixMillis expiry = length % 2 == 0 ? kNoExpiry : -1;
      entry = length % 3 == 0 ? entry->CopyTo(key, expiry) : entry->MoveTo(key, expiry);
      AddTo(entry->value<TypeParam>(), std::to_string(count + length));
      ASSERT_EQ(entry->key(), key);
      ASSERT_EQ(entry->expiry(), expiry);
      ASSERT_EQ(entry->type(), TypeParam::kType);
      ASSERT_EQ(entry->encoding(), encoding);
      ASSERT_EQ(entry->element_count(), count + length);
    }
  }
}

TEST(Entry, HoldsKeysAndStringsOfEverySizeAroundItsLimits) {
  for (const size_t key_size : {0, 1, 8, 45, 65'534, 65'535, 65'536, 200'001}) {
    for (const size_t text_size : {0, 7, 44, 45, 4000, 4001}) {
      const std::string key(key_size, 'k');
      const std::string text(text_size, 'v');
      EntryPtr entry = Entry::OfString(key, text);
      ASSERT_FALSE(entry->parity());
      entry->set_access(0xffffff);
      std::as_const(*entry).set_parity(true);
      for (const UnixMillis expiry : {UnixMillis{-1}, kNoExpiry}) {
        entry = entry->MoveTo(key, expiry);
        NumberBuffer buffer;
        ASSERT_TRUE(entry->key() == key && entry->text(buffer) == text);
        ASSERT_EQ(entry->expiry(), expiry);
        ASSERT_EQ(entry->encoding(), text_size <= 44 ? "embstr" : "raw");
        ASSERT_EQ(entry->access(), 0xffffff);
        ASSERT_TRUE(entry->parity());
        ASSERT_GE(entry->MemoryUsage(0), key_size + text_size);
      }
      ASSERT_EQ(Entry::OfString(key, "-12", 5)->integer(), -12);
    }
  }
}

}  // namespace
}  // namespace redoubt
