// No bytes from a client or a node upset the proxy's channels. A client's requests are kept alike
// whether they arrive at once or in pieces, and none that controls the session gets through.
#include "common/text.h"
#include "sentinel/proxy/plain_channel.h"
#include "sentinel/proxy/session_channel.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {
namespace {

using proxy::Outcome;

constexpr std::string_view kBetweenClientAndNode = "\xff\xff";

std::string KeptRequests(std::string_view input, size_t piece) {
  proxy::RequestLog log;
  bool sound = true;
  for (size_t arrived = 0, used = 0; sound && arrived < input.size();) {
    arrived = std::min(input.size(), arrived + piece);
    std::string_view waiting = input.substr(used, arrived - used);
    sound = log.Take(waiting, {}, input.size() * 4);
    used = arrived - waiting.size();
  }
  return std::string(log.From(0));
}

void CheckRequests(std::string_view input, size_t piece) {
  const std::string kept = KeptRequests(input, input.size());
  REDOUBT_CHECK(kept == KeptRequests(input, piece));
  RequestParser parser;
  for (std::string_view rest = kept; !rest.empty();) {
    ParsedArgs args;
    const RequestParser::Outcome parsed = parser.Parse(rest, {}, args);
    REDOUBT_CHECK(parsed.kind == RequestParser::Outcome::kComplete);
    REDOUBT_CHECK(args.views.size() < 2 || !EqualsIgnoreCase(args.views[0], "session"));
    rest.remove_prefix(parsed.bytes);
  }
}

// Drives the channel as a relay does. The node's bytes arrive in pieces.
void Converse(proxy::Channel& channel, std::string_view requests, std::string_view answers,
              size_t piece) {
  ByteBuffer to_client;
  ByteBuffer to_node;
  channel.Greet(/*node_is_local=*/true, to_node);
  for (size_t arrived = 0, used = 0; arrived < answers.size();) {
    arrived = std::min(answers.size(), arrived + piece);
    std::string_view waiting = answers.substr(used, arrived - used);
    Outcome outcome = channel.FromNode(waiting, to_client, to_node);
    used = arrived - waiting.size();
    if (outcome.kind == Outcome::kGoOn && channel.ready())
      outcome = channel.FromClient(requests, to_client, to_node);
    if (outcome.kind == Outcome::kGoOn) continue;
    if (outcome.kind != Outcome::kRetry) return;
    used = arrived;
    channel.Greet(/*node_is_local=*/true, to_node);
  }
}

}  // namespace

void Fuzz(std::string_view input) {
  if (input.empty()) return;
  const auto choices = static_cast<uint8_t>(input[0]);
  const size_t piece = 1 + (choices & 15);
  const proxy::Peer peer{"192.0.2.1:1", /*local=*/(choices & 16) != 0};
  const bool protected_mode = (choices & 32) != 0;
  input.remove_prefix(1);
  const std::string_view requests = input.substr(0, input.find(kBetweenClientAndNode));
  const std::string_view answers =
      input.substr(std::min(input.size(), requests.size() + kBetweenClientAndNode.size()));

  CheckRequests(requests, piece);
  proxy::SessionChannel session("0123456789abcdef", peer, {1 << 20, protected_mode}, SystemClock());
  Converse(session, requests, answers, piece);
  proxy::PlainChannel plain(peer, protected_mode);
  Converse(plain, requests, answers, piece);
}

}  // namespace redoubt
