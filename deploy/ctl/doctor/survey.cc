#include "deploy/ctl/doctor/survey.h"

#include <thread>

#include "common/numbers.h"
#include "common/resp/info_fields.h"
#include "deploy/ctl/group_choice.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

std::string Lookup(const NodeFacts::Texts& texts, const std::string& name) {
  const auto found = texts.find(name);
  return found == texts.end() ? std::string() : found->second;
}

// A sentinel with wrong credentials sees all nodes down, so the leader's view is the one to judge.
void AskSentinels(const SentinelClient& first, const Nodes& nodes, const Report& listing,
                  Survey& survey) {
  survey.report = listing;
  for (const Report::Sentinel& listed : listing.sentinels()) {
    SentinelFacts facts{.listed = listed, .location = {listed.address()}};
    facts.runs = !listed.down() || nodes.Answers(listed.address());
    if (listed.self()) facts.own = listing;
    if (!listed.self() && facts.runs) facts.asked = first.Only(listed).GetTopology(facts.own);
    facts.location.machine = facts.own.machine();
    const bool leads = !facts.own.sentinels().empty() && facts.own.sentinels(0).leader();
    if (leads && facts.own.ensemble() == listing.ensemble() &&
        facts.own.term() >= survey.report.term()) {
      survey.report = facts.own;
    }
    survey.sentinels.push_back(std::move(facts));
  }
  // If the first sentinel is the one that is cut off, it is the one to be called down.
  for (SentinelFacts& facts : survey.sentinels) {
    const auto& judged = survey.report.sentinels();
    const auto same = std::ranges::find(judged, facts.listed.id(), &Report::Sentinel::id);
    if (same != judged.end()) facts.listed = *same;
  }
}

Status Examine(NodeClient& node, NodeFacts& facts) {
  REDOUBT_TRY_ASSIGN(const RespValue info, node.Call({"INFO"}));
  for (const auto& [name, value] : SplitInfo(info.text)) facts.info.emplace(name, value);
  // Many a stock server has CONFIG renamed away, and its users matter all the same.
  Result<RespValue> answer = node.Call({"CONFIG", "GET", "*"});
  if (!answer.ok() && facts.listed.stock()) answer = RespValue{};
  REDOUBT_TRY_ASSIGN(const RespValue settings, std::move(answer));
  for (size_t i = 0; i + 1 < settings.elements.size(); i += 2) {
    facts.settings.emplace(settings.elements[i].text, settings.elements[i + 1].text);
  }
  REDOUBT_TRY_ASSIGN(const RespValue users, node.Call({"ACL", "LIST"}));
  for (const RespValue& line : users.elements) {
    const size_t name_at = line.text.find(' ') + 1;  // "user NAME RULE..."
    facts.users.emplace(line.text.substr(name_at, line.text.find(' ', name_at) - name_at),
                        line.text);
  }
  return Ok();
}

// Logs in at `source` just as `replica` would, and asks there what that user may do.
Status TryReplication(const NodeFacts& replica, NodeClient& stranger, NodeClient& source) {
  const bool guessed = replica.Setting("masterauth").empty();
  const Login login{replica.Setting("masteruser"),
                    replica.Setting(guessed ? "requirepass" : "masterauth")};
  const Status entered = login.password.empty() ? Error("no password") : stranger.LogIn(login);
  if (!entered.ok() && !guessed) return entered;
  if (!entered.ok() && stranger.Call({"PING"}).status().message().starts_with("NOAUTH")) {
    return login.password.empty() ? Error("a password is required") : entered;
  }
  const std::string user = entered.ok() && !login.user.empty() ? login.user : "default";
  const auto denied = [&](NodeClient::Words command) {
    command.insert(command.begin(), {"ACL", "DRYRUN", user});
    const Result<RespValue> verdict = source.Call(command);
    return verdict.ok() && verdict->text != "OK";
  };
  std::string lacking;
  if (denied({"PSYNC", "?", "-1"})) lacking += " +psync";
  if (denied({"REPLCONF"})) lacking += " +replconf";
  return lacking.empty() ? Ok() : Error("the user {} lacks{}", user, lacking);
}

GroupFacts ExamineGroup(const Nodes& nodes, const Report::Group& listed) {
  GroupFacts group{.listed = listed, .nodes = {{listed.master()}}};
  for (const Report::Node& replica : listed.replicas()) group.nodes.push_back({replica});
  std::map<std::string, NodeClient> clients;
  for (NodeFacts& facts : group.nodes) {
    if (facts.listed.down() || (facts.listed.stock() && &facts != &group.master())) continue;
    Result<NodeClient> client = nodes.Connect(facts.address());
    facts.failure = client.ok() ? Examine(*client, facts) : client.status();
    facts.examined = facts.failure.ok();
    if (facts.examined && !facts.listed.stock())
      clients.emplace(facts.address(), *std::move(client));
  }
  for (NodeFacts& replica : group.nodes) {
    for (auto& [address, source] : clients) {
      if (!replica.examined || replica.listed.stock() || address == replica.address()) continue;
      Result<NodeClient> stranger = nodes.ConnectAnonymously(address);
      const Status tried =
          stranger.ok() ? TryReplication(replica, *stranger, source) : stranger.status();
      if (!tried.ok()) replica.refusals.emplace(address, tried.message());
    }
  }
  return group;
}

struct OffsetSample {
  MonoTime at;
  uint64_t offset;
};

Result<OffsetSample> SampleOffset(const Nodes& nodes, const NodeFacts& master) {
  if (!master.examined) return Error("not examined");
  REDOUBT_TRY_ASSIGN(NodeClient node, nodes.Connect(master.address()));
  REDOUBT_TRY_ASSIGN(const RespValue info, node.Call({"INFO", "replication"}));
  return OffsetSample{MonoClock::now(),
                      ParseUnsigned(SplitInfo(info.text)["master_repl_offset"]).value_or(0)};
}

void MeasureWrites(const Nodes& nodes, Duration sample, std::vector<GroupFacts>& groups) {
  std::vector<std::pair<GroupFacts*, OffsetSample>> firsts;
  for (GroupFacts& group : groups) {
    const Result<OffsetSample> first = SampleOffset(nodes, group.master());
    if (first.ok()) firsts.emplace_back(&group, *first);
  }
  for (const auto& [group, first] : firsts) {
    std::this_thread::sleep_for(first.at + sample - MonoClock::now());
    const Result<OffsetSample> last = SampleOffset(nodes, group->master());
    if (!last.ok() || last->offset <= first.offset) continue;
    group->written_bytes_per_second = static_cast<double>(last->offset - first.offset) /
                                      std::chrono::duration<double>(last->at - first.at).count();
  }
}

}  // namespace

bool SameHost(const Location& a, const Location& b) {
  const auto host = [](const Location& location) {
    return location.address.substr(0, location.address.rfind(':'));
  };
  return host(a) == host(b) || (!a.machine.empty() && a.machine == b.machine);
}

std::string NodeFacts::Info(const std::string& name) const { return Lookup(info, name); }

std::string NodeFacts::Setting(const std::string& name) const { return Lookup(settings, name); }

Outcome TakeSurvey(SentinelClient& sentinel, const Nodes& nodes, const std::string& group,
                   Duration sample, Survey& survey) {
  Report listing;
  if (Outcome asked = sentinel.GetTopology(listing); !asked.ok()) return asked;
  AskSentinels(sentinel, nodes, listing, survey);
  if (Outcome narrowed = NarrowTo(group, survey.report); !narrowed.ok()) return narrowed;
  for (const Report::Group& listed : survey.report.groups()) {
    survey.groups.push_back(ExamineGroup(nodes, listed));
  }
  MeasureWrites(nodes, sample, survey.groups);
  return {};
}

}  // namespace redoubt::ctl
