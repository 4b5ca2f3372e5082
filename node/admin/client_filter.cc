#include "node/admin/client_filter.h"

#include <algorithm>
#include <set>
#include <utility>

#include "common/acl/users.h"
#include "node/engine/clients/client.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

enum class ClientType : uint8_t { kNormal, kReplica, kMaster, kPubSub };

ClientType TypeOf(const Client& client) {
  if (client.kind == Client::Kind::kMaster) return ClientType::kMaster;
  if (client.kind == Client::Kind::kReplica) return ClientType::kReplica;
  return client.subscribed ? ClientType::kPubSub : ClientType::kNormal;
}

Result<ClientType> ReadType(ArgParser& args) {
  if (args.Keyword("normal")) return ClientType::kNormal;
  if (args.Keyword("replica") || args.Keyword("slave")) return ClientType::kReplica;
  if (args.Keyword("master") || args.Keyword("primary")) return ClientType::kMaster;
  if (args.Keyword("pubsub")) return ClientType::kPubSub;
  return Error("ERR Unknown client type '{}'", args.Peek());
}

std::string PeerIpOf(const Client& client) {
  std::string ip = PeerAddressOf(client);
  ip.resize(std::min(ip.rfind(':'), ip.size()));
  return ip.starts_with('[') ? ip.substr(1, ip.size() - 2) : ip;
}

using ClientText = std::string (*)(const Client&);

// The filters that compare one of a client's texts. A text that was never set matches nothing.
constexpr std::pair<std::string_view, ClientText> kTextFilters[] = {
    {"addr", PeerAddressOf},
    {"laddr", LocalAddressOf},
    {"ip", PeerIpOf},
    {"user", [](const Client& client) { return std::string(UserNameOf(client)); }},
    {"name", [](const Client& client) { return client.name; }},
    {"lib-name", [](const Client& client) { return client.library_name; }},
    {"lib-ver", [](const Client& client) { return client.library_version; }},
};

}  // namespace

Status ClientFilter::Read(ArgParser& args) {
  bool after_ids = false;
  while (args.remaining() >= 2) {
    const std::string word = ToLower(args.String());
    after_ids = word == "id";
    if (word == "skipme") {
      skips_me_ = args.Keyword("yes");
      if (!skips_me_ && !args.Keyword("no")) return errors::kSyntax;
      continue;
    }
    const bool negated = word.starts_with("not-");
    REDOUBT_TRY_ASSIGN(Test test, ReadTest(word.substr(negated ? 4 : 0), negated, args));
    REDOUBT_TRY(args.Check());
    tests_[word] = {std::move(test), negated};
  }
  if (after_ids && !args.AtEnd() && use_ == Use::kList) return ErrorText{"ERR Invalid client ID"};
  return args.Finish();
}

Result<ClientFilter::Test> ClientFilter::ReadTest(std::string_view name, bool negated,
                                                  ArgParser& args) {
  if (name == "id") return ReadIds(negated, args);
  if (name == "db") return ReadDatabase(negated, args);
  if (name == "flags" || name == "capa") return ReadLetters(name, negated, args);
  if ((name == "maxage" || name == "idle") && !negated) return ReadSeconds(name, args);
  if (name == "type") {
    REDOUBT_TRY_ASSIGN(const ClientType type, ReadType(args));
    return Test([type](const Client& client) { return TypeOf(client) == type; });
  }
  const std::string_view wanted = args.String();
  if (name == "user" && users_.Find(wanted) == nullptr)
    return Error("ERR No such user '{}'", wanted);
  for (const auto& row : kTextFilters) {
    if (row.first != name) continue;
    return Test([text_of = row.second, wanted](const Client& client) {
      return !wanted.empty() && text_of(client) == wanted;
    });
  }
  return errors::kSyntax;
}

// The list ends at the first word that is no number. The errors of the ID filter are Redis's.
Result<ClientFilter::Test> ClientFilter::ReadIds(bool negated, ArgParser& args) {
  constexpr ErrorText kNotAnId{"ERR client-id should be greater than 0"};
  const bool takes_any_number = use_ == Use::kList && !negated;
  std::vector<uint64_t> ids;
  while (const std::optional<int64_t> id = ParseInteger(args.Peek())) {
    if (*id < 1 && !takes_any_number) return kNotAnId;
    ids.push_back(args.Integer());
  }
  if (!negated) {
    if (ids.empty()) return takes_any_number ? ErrorText{"ERR Invalid client ID"} : kNotAnId;
    ids_ = ids;
  }
  return Test([known = std::set(ids.begin(), ids.end())](const Client& client) {
    return known.contains(client.shown_id());
  });
}

Result<ClientFilter::Test> ClientFilter::ReadSeconds(std::string_view name, ArgParser& args) const {
  const std::optional<int64_t> seconds = ParseInteger(args.String());
  if (!seconds) return Error("ERR {} is not an integer or out of range", name);
  if (*seconds < 1) return Error("ERR {} should be greater than 0", name);
  const auto since = name == "idle" ? &Client::last_active : &Client::created;
  return Test([now = ctx_.now(), since, seconds](const Client& client) {
    return (now - client.*since) / 1000 >= *seconds;
  });
}

Result<ClientFilter::Test> ClientFilter::ReadDatabase(bool negated, ArgParser& args) const {
  const std::string_view name = negated ? "NOT-DB" : "DB";
  const std::optional<int64_t> db = ParseInteger(args.String());
  const int64_t last = std::ssize(ctx_.keyspace().databases()) - 1;
  if (!db || !std::in_range<int>(*db))
    return Error("ERR {} is not an integer or out of range", name);
  if (*db < 0 || *db > last) return Error("ERR {} number should be between 0 and {}", name, last);
  return Test([db](const Client& client) { return client.db == *db; });
}

// A client must have all the letters. Some of Valkey's flags are known that no client here has.
Result<ClientFilter::Test> ClientFilter::ReadLetters(std::string_view name, bool negated,
                                                     ArgParser& args) const {
  const bool of_flags = name == "flags";
  const std::string_view letters = args.String();
  if (letters.find_first_not_of(of_flags ? "AbBcdeEiIMNOPrRStTuUx" : "r") != letters.npos) {
    return Error("ERR Unknown {} found in the {} filter: {}", name,
                 negated ? "NOT-" + ToUpper(name) : "provided", letters);
  }
  return Test([this, of_flags, letters](const Client& client) {
    const std::string capabilities = client.follows_redirects ? "r" : "";
    return letters.find_first_not_of(of_flags ? describer_.FlagsOf(client) : capabilities) ==
           letters.npos;
  });
}

bool ClientFilter::Matches(const Client& client) const {
  if (client.connection == nullptr || client.connection->closed()) return false;
  if (skips_me_ && &client == &ctx_.client()) return false;
  return std::ranges::all_of(tests_, [&client](const auto& named) {
    const auto& [test, negated] = named.second;
    return test(client) != negated;
  });
}

}  // namespace redoubt
