#include "node/keyspace/field_expiry.h"

#include <gmock/gmock.h>

#include <map>
#include <string>

#include "node/keyspace/defragmenter.h"
#include "node/keyspace/expirer.h"

namespace redoubt::field_expiry_test {

using Fields = std::map<std::string, std::pair<std::string, UnixMillis>>;

Fields FieldsOf(const HashValue& hash) {
  Fields fields;
  hash.ForEachWithDeadline([&](std::string_view name, std::string_view value, UnixMillis deadline) {
    fields[std::string(name)] = {std::string(value), deadline};
  });
  return fields;
}

void ChangeBoth(Random& random, const EncodingLimits& limits, HashValue& hash, Fields& model) {
  // The sizes around 254 are where a table's item changes its layout.
  const auto text = [&](uint64_t choices) {
    const std::string digits = std::to_string(random.Below(choices));
    return random.Below(40) != 0 ? digits : std::string(252 + random.Below(5), digits.back());
  };
  const std::string name = text(400);
  const auto found = model.find(name);
  const bool exists = found != model.end();
  const UnixMillis deadline = random.Below(4) == 0 ? kNoExpiry : 1 + UnixMillis(random.Below(1000));
  const uint64_t choice = random.Below(100);
  if (choice < 60) {
    const std::string value = text(2000);
    const bool keeps = choice < 10;
    ASSERT_EQ(hash.Set(name, value, limits, keeps ? kKeepDeadline : deadline), !exists);
    model[name] = {value, !keeps ? deadline : exists ? found->second.second : kNoExpiry};
  } else if (choice < 80 && exists) {
    hash.SetDeadline(name, deadline);
    found->second.second = deadline;
  } else if (choice < 99 || !hash.expiring()) {
    ASSERT_EQ(hash.Remove(name), model.erase(name) == 1);
  } else {
    const size_t due = std::erase_if(
        model, [](const auto& field) { return IsDeadlineBefore(field.second.second, 200); });
    ASSERT_EQ(hash.expiring()->CountBefore(200, SIZE_MAX), due);
    ASSERT_EQ(hash.expiring()->CountBefore(200, 3), std::min<size_t>(due, 3));
    hash.expiring()->RemoveBefore(200, SIZE_MAX, [](std::string_view) {});
  }
}

TEST(ExpiringHash, AgreesWithAMapInEveryEncoding) {
  Random random(19);
  for (const int64_t entries : {0, 20, 1000}) {
    const EncodingLimits limits{.hash_max_listpack_entries = entries,
                                .hash_max_listpack_value = 1000};
    HashValue hash;
    Fields model;
    for (int i = 0; i < 10; ++i) {
      hash.Set(std::to_string(i), "plain", limits);
      model[std::to_string(i)] = {"plain", kNoExpiry};
    }
    for (int step = 0; step < 4000; ++step) {
      ASSERT_NO_FATAL_FAILURE(ChangeBoth(random, limits, hash, model));
      UnixMillis earliest = kNoExpiry;
      for (const auto& [name, field] : model) {
        if (earliest == kNoExpiry || IsDeadlineBefore(field.second, earliest))
          earliest = field.second;
      }
      ASSERT_EQ(hash.size(), model.size());
      ASSERT_EQ(hash.has_deadlines(), earliest != kNoExpiry);
      ASSERT_EQ(hash.deadline_bound() == kNoExpiry, earliest == kNoExpiry);
      ASSERT_LE(hash.deadline_bound(), earliest);
      ASSERT_EQ(hash.expiring() ? hash.expiring()->FindEarliest() : kNoExpiry, earliest);
    }
    EXPECT_EQ(hash.encoding(), entries == 1000 ? "listpackex" : "hashtable");
    EXPECT_TRUE(FieldsOf(hash) == model);
    EXPECT_TRUE(FieldsOf(hash.Clone()) == model);
  }
}

TEST(FieldExpiry, ASliceWithoutTimeRemovesOnlyAFewFields) {
  Keyspace keyspace(1);
  Database& db = keyspace.database(0);
  HashValue hash;
  constexpr size_t kFields = 5000;
  for (size_t i = 0; i < kFields; ++i) hash.Set(std::to_string(i), "v", {}, /*deadline=*/1);
  db.Add(Entry::OfValue("key", std::move(hash)));

  Expirer expirer(keyspace);
  EXPECT_TRUE(expirer.RunSlice({}, 1));
  EXPECT_THAT(keyspace.stats().expired_fields, testing::AllOf(testing::Gt(0), testing::Le(256)));
  while (expirer.RunSlice({}, 1)) {
  }
  EXPECT_EQ(keyspace.stats().expired_fields, kFields);
  EXPECT_EQ(keyspace.KeyCount(), 0);
  EXPECT_FALSE(keyspace.HasFieldDeadlines());
}

TEST(FieldExpiry, FindsHashesAndFieldsThatTheDefragmenterHasMoved) {
  Keyspace keyspace(1);
  Database& db = keyspace.database(0);
  const EncodingLimits always_large{.hash_max_listpack_entries = 0};
  constexpr int kHashes = 20'000;
  for (int i = 0; i < kHashes; ++i) {
    HashValue hash;
    for (const char* field : {"a", "b"})
      hash.Set(field, "value", i % 2 == 0 ? always_large : EncodingLimits(), 1 + i);
    db.Add(Entry::OfValue(std::to_string(i), std::move(hash)));
  }
  for (int i = 0; i < kHashes; ++i) {
    if (i % 5 != 0) db.Erase(std::to_string(i));
  }
  for (Defragmenter defragmenter(keyspace); defragmenter.RunSlice(Seconds(1));) {
  }
  // These take the places of the blocks that moved.
  for (int i = 0; i < kHashes; ++i) db.Add<HashValue>(std::to_string(-i - 1)).Set("f", "v", {});
  while (ExpireNextFields(keyspace, db)) {
  }
  EXPECT_EQ(keyspace.stats().expired_fields, 2 * kHashes / 5);
  EXPECT_EQ(keyspace.KeyCount(), kHashes);
}

TEST(FieldExpiry, AHiddenKeyKeepsItsFieldsAndHoldsUpNoOther) {
  Keyspace keyspace(1);
  keyspace.Shard();
  keyspace.hidden_slots().set(SlotOf("hidden"));
  Database& db = keyspace.database(0);
  for (const auto& [key, deadline] : {std::pair{"hidden", 1}, std::pair{"shown", 2}}) {
    HashValue hash;
    hash.Set("f", "v", {}, deadline);
    db.Add(Entry::OfValue(key, std::move(hash)));
  }
  while (ExpireNextFields(keyspace, db)) {
  }
  EXPECT_EQ(db.Peek("shown"), nullptr);
  ASSERT_NE(db.Peek("hidden"), nullptr);

  keyspace.hidden_slots().reset();
  keyspace.SetTime(keyspace.now() + 2000);
  EXPECT_TRUE(ExpireNextFields(keyspace, db));
  EXPECT_EQ(keyspace.KeyCount(), 0);
}

}  // namespace redoubt::field_expiry_test
