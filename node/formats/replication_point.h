#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace redoubt {

// Where some data stands in a replication stream. It is stored with that data.
struct ReplicationPoint {
  std::string id;  // 40 hexadecimal digits.
  uint64_t offset = 0;
  int stream_db = 0;        // The database that the stream has selected at `offset`.
  uint64_t data_epoch = 0;  // 0 in what a stock server wrote.

  bool operator==(const ReplicationPoint&) const = default;
};

inline bool IsReplicationId(std::string_view text) {
  return text.size() == 40 && text.find_first_not_of("0123456789abcdef") == text.npos;
}

}  // namespace redoubt
