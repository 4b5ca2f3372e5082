#include "tests/unit/node/commands/command_test.h"

#include <algorithm>

namespace redoubt {
namespace {

std::string Trimmed(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  return std::string(text);
}

Texts SplitAt(std::string_view text, std::string_view separator) {
  Texts parts;
  for (size_t at = 0; (at = text.find(separator)) != std::string_view::npos;) {
    parts.emplace_back(text.substr(0, at));
    text.remove_prefix(at + separator.size());
  }
  parts.emplace_back(text);
  return parts;
}

struct TranscriptLine {
  std::string text;
  std::string client;
  Texts commands;
  std::string expected;
};

std::vector<TranscriptLine> ParseTranscript(std::string_view transcript) {
  std::vector<TranscriptLine> lines;
  for (const std::string& text : SplitAt(transcript, "\n")) {
    TranscriptLine line;
    line.text = Trimmed(text);
    if (line.text.empty()) continue;
    const size_t arrow = line.text.find("=>");
    if (arrow != std::string::npos) line.expected = Trimmed(line.text.substr(arrow + 2));
    std::string sent = line.text.substr(0, arrow);
    if (const std::string first = sent.substr(0, sent.find(' ')); first.ends_with(':')) {
      line.client = first.substr(0, first.size() - 1);
      sent.erase(0, first.size());
    }
    if (!Trimmed(sent).empty()) line.commands = SplitAt(sent, "; ");
    lines.push_back(std::move(line));
  }
  return lines;
}

bool MatchesWithGaps(std::string_view text, std::string_view pattern) {
  const size_t gap = pattern.find("...");
  if (gap == std::string_view::npos) return text == pattern;
  if (!text.starts_with(pattern.substr(0, gap))) return false;
  for (size_t at = gap; at <= text.size(); ++at) {
    if (MatchesWithGaps(text.substr(at), pattern.substr(gap + 3))) return true;
  }
  return false;
}

void SendAtOnce(TestClient& client, const Texts& lines) {
  std::string bytes;
  for (const std::string& line : lines) {
    const Texts words = TestRequest(line).words;
    bytes += fmt::format("*{}\r\n", words.size());
    for (const std::string& word : words) bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
  }
  client.SendBytes(bytes);
}

void FailAt(std::source_location where, std::string_view step, std::string_view outcome) {
  ADD_FAILURE_AT(where.file_name(), static_cast<int>(where.line()))
      << step.substr(0, 300) << "\n  gave " << outcome.substr(0, 2000);
}

RespValue NoError(RespValue reply, std::string_view step, std::source_location where) {
  if (reply.type == RespValue::Type::kError) FailAt(where, step, Show(reply));
  return reply;
}

}  // namespace

Texts TextsOf(const RespValue& array) {
  Texts texts;
  for (const RespValue& element : array.elements) texts.push_back(element.text);
  return texts;
}

RespValue FieldOf(const RespValue& map, std::string_view name) {
  for (size_t at = 0; at + 1 < map.elements.size(); at += 2) {
    if (map.elements[at].text == name) return map.elements[at + 1];
  }
  ADD_FAILURE() << "there is no " << name << " in " << Show(map);
  return {};
}

Texts Numbered(std::string_view prefix, int count, int first) {
  Texts texts;
  for (int i = 0; i < count; ++i) texts.push_back(std::string(prefix) + std::to_string(first + i));
  return texts;
}

Texts With(const std::string& line, const Texts& more) {
  Texts words = TestRequest(line).words;
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

Texts Sorted(Texts texts) {
  std::sort(texts.begin(), texts.end());
  return texts;
}

size_t CountDistinct(const Texts& texts) {
  Texts sorted = Sorted(texts);
  return std::unique(sorted.begin(), sorted.end()) - sorted.begin();
}

std::string Dice::Bytes(size_t count) {
  std::string bytes(count, 0);
  for (char& byte : bytes) byte = static_cast<char>(Next());
  return bytes;
}

void CommandTest::Check(std::string_view transcript, Where where) {
  for (const TranscriptLine& line : ParseTranscript(transcript)) {
    TestClient& client = Named(line.client);
    const bool waits = line.expected == "(waits)";
    const int64_t blocked = waits ? InfoNumber("blocked_clients") : 0;
    SendAtOnce(client, line.commands);
    const size_t compared = line.expected.empty() ? 0 : 1;
    for (size_t i = compared; i < line.commands.size(); ++i)
      NoError(client.Read(), line.text, where);
    if (line.expected.empty()) continue;
    std::string seen = Observe(client, line.expected);
    if (waits && seen == "(nothing)" && InfoNumber("blocked_clients") == blocked + 1)
      seen = "(waits)";
    // What follows a wrong reply would only be wrong as a consequence.
    if (!MatchesWithGaps(seen, line.expected)) return FailAt(where, line.text, seen);
  }
}

std::string CommandTest::Observe(TestClient& client, std::string_view expected) {
  if (expected.starts_with('(') && !client.HasReply())
    return client.IsClosed() ? "(closed)" : "(nothing)";
  const std::string bytes = client.ReadBytes();
  if (expected.starts_with('*') || bytes == "*-1\r\n") {
    std::string wire;
    for (const std::string& part : SplitAt(bytes, "\r\n")) wire += part + " ";
    return Trimmed(wire);
  }
  std::string_view rest = bytes;
  return Show(**ParseReply(rest));
}

void CommandTest::CheckEvents(std::string_view story, Where where) {
  Check("CONFIG SET notify-keyspace-events EA\n listener: PSUBSCRIBE *", where);
  TestClient& listener = Named("listener");
  for (const TranscriptLine& line : ParseTranscript(story)) {
    Pipeline(line.commands, where);
    std::string events;
    while (listener.HasReply()) {
      const Texts message = TextsOf(listener.Read());
      events += SplitAt(message.at(2), ":").at(1) + ":" + message.at(3) + " ";
    }
    if (Trimmed(events) != line.expected) FailAt(where, line.text, events);
  }
}

Texts CommandTest::CommandsOf(std::string_view story) {
  Texts commands;
  for (const TranscriptLine& line : ParseTranscript(story))
    commands.insert(commands.end(), line.commands.begin(), line.commands.end());
  return commands;
}

RespValue CommandTest::Must(const TestRequest& request, Where where) {
  return NoError(Run(request), request.words.front(), where);
}

std::vector<RespValue> CommandTest::Pipeline(const Texts& lines, Where where) {
  TestClient& client = node().client();
  SendAtOnce(client, lines);
  std::vector<RespValue> replies;
  for (const std::string& line : lines) replies.push_back(NoError(client.Read(), line, where));
  return replies;
}

TestClient& CommandTest::Named(const std::string& name) {
  if (name.empty()) return node().client();
  if (!clients_.contains(name)) clients_.emplace(name, Connect());
  return clients_.at(name);
}

int64_t CommandTest::InfoNumber(std::string_view field) { return std::stoll(node().Info(field)); }

}  // namespace redoubt
