#include "node/engine/dispatch/request_notes.h"

#include <cstring>

#include "node/structures/siphash.h"

namespace redoubt {
namespace {

// The lowest that proto-max-bulk-len can be.
constexpr RequestLimits kLimitsOfNotes{.max_bulk_bytes = 1 << 20};

// A note is followed by one of these for each word.
struct NotedWord {
  uint32_t offset;
  uint32_t size;
};

template <typename T>
void AppendRaw(ByteBuffer& notes, const T& value) {
  notes.Append({reinterpret_cast<const char*>(&value), sizeof value});
}

template <typename T>
T ReadRaw(const char* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

}  // namespace

void RequestAnnotator::operator()(std::string_view input, ByteBuffer& notes) {
  const auto narrow = [](size_t size) { return static_cast<uint32_t>(size); };
  RequestParser parser;
  // The words of an inline request are not views into it.
  while (input.starts_with('*')) {
    parsed_.Clear();
    const RequestParser::Outcome outcome = parser.Parse(input, kLimitsOfNotes, parsed_);
    if (outcome.kind != RequestParser::Outcome::kComplete) return;
    const std::vector<std::string_view>& words = parsed_.views;
    AppendRaw(notes, RequestNote{words.size() > 1 ? HashKey(words[1]) : 0, narrow(input.size()),
                                 narrow(outcome.bytes), narrow(words.size())});
    for (const std::string_view word : words)
      AppendRaw(notes, NotedWord{narrow(word.data() - input.data()), narrow(word.size())});
    input.remove_prefix(outcome.bytes);
  }
}

std::optional<RequestNote> TakeRequestNote(std::string_view& notes, std::string_view input,
                                           std::vector<std::string_view>& words) {
  while (!notes.empty()) {
    const auto note = ReadRaw<RequestNote>(notes.data());
    if (note.from_end < input.size()) break;
    const char* at = notes.data() + sizeof note;
    notes.remove_prefix(sizeof note + note.word_count * sizeof(NotedWord));
    if (note.from_end > input.size()) continue;
    for (; at != notes.data(); at += sizeof(NotedWord)) {
      const auto word = ReadRaw<NotedWord>(at);
      words.emplace_back(input.data() + word.offset, word.size);
    }
    return note;
  }
  return std::nullopt;
}

}  // namespace redoubt
