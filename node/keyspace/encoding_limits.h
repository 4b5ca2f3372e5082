#pragma once

#include <cstdint>

namespace redoubt {

// Where values change encoding. Each field is the directive of the same name.
struct EncodingLimits {
  int64_t hash_max_listpack_entries = 512;
  int64_t hash_max_listpack_value = 64;
  int64_t set_max_intset_entries = 512;
  int64_t set_max_listpack_entries = 128;
  int64_t set_max_listpack_value = 64;
  int64_t zset_max_listpack_entries = 128;
  int64_t zset_max_listpack_value = 64;
  int64_t list_max_listpack_size = -2;
  int64_t list_compress_depth = 0;
  int64_t stream_node_max_bytes = 4096;
  int64_t stream_node_max_entries = 100;
  int64_t hll_sparse_max_bytes = 3000;
  int64_t proto_max_bulk_len = 512 << 20;
  // Set by DEBUG QUICKLIST-PACKED-THRESHOLD: a list element this large gets a node to itself.
  int64_t quicklist_packed_threshold = 1 << 30;
};

}  // namespace redoubt
