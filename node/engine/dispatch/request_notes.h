// Parsing on an I/O thread. The thread keeps no state for a connection: it parses what has just
// arrived as if a request began there, and notes what it finds. A note says "the request that
// starts this far before the input's end has these arguments", which is true even where the guess
// was wrong, since the reactor then never stands at that place and parses for itself.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "common/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace redoubt {

// Thread: one I/O thread.
class RequestAnnotator {
 public:
  void operator()(std::string_view input, ByteBuffer& notes);

 private:
  ParsedArgs parsed_;
};

struct RequestNote {
  // HashKey of the first argument, which is most commands' key.
  uint64_t hash;
  uint32_t from_end;
  uint32_t bytes;
  uint32_t word_count;
};

// If there is a note on the request at the front of `input`, appends its words. It consumes notes
// up to that one. They hold for an authenticated client under any limits.
std::optional<RequestNote> TakeRequestNote(std::string_view& notes, std::string_view input,
                                           std::vector<std::string_view>& words);

}  // namespace redoubt
