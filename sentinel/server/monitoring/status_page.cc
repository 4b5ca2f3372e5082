#include "sentinel/server/monitoring/status_page.h"

#include <fmt/chrono.h>

#include <algorithm>

#include "common/random.h"
#include "common/version.h"
#include "proto/model/report_words.h"
#include "proto/model/shard_map.h"
#include "sentinel/server/monitoring/html.h"
#include "sentinel/server/monitoring/status_page_assets.h"

namespace redoubt {
namespace {

using Report = v1::TopologyReport;

constexpr size_t kGroupsDrawn = 8;
// In pixels.
constexpr int kNodeHeight = 52;
constexpr int kNodeGap = 8;

std::string_view ClassOf(Tone tone) {
  constexpr std::string_view kClasses[] = {"good", "neutral", "warning", "bad"};
  return kClasses[static_cast<int>(tone)];
}

std::string UtcTime(UnixMillis time) {
  return fmt::format("{:%F %T}.{:03}", fmt::gmtime(time / 1000), time % 1000);
}

Condition Headline(const Report& report) {
  const auto of_groups = [&](int64_t count, std::string_view state) {
    if (report.groups_size() == 1) return fmt::format("The group is {}", state);
    return fmt::format("{} of {} groups {} {}", count, report.groups_size(),
                       count == 1 ? "is" : "are", state);
  };
  const auto& groups = report.groups();
  if (const auto count = std::ranges::count_if(groups, std::not_fn(HasWorkingMaster))) {
    return {of_groups(count, "without a working master"), Tone::kBad};
  }
  if (const auto count = std::ranges::count(groups, "degraded", &Report::Group::state)) {
    return {of_groups(count, "degraded"), Tone::kWarning};
  }
  if (groups.empty()) return {"No group is monitored", Tone::kNeutral};
  if (!report.healthy()) return {"The sentinels need attention", Tone::kWarning};
  return {"All is well", Tone::kGood};
}

Html Box(std::string_view address, std::string_view id, bool chief, const Condition& condition,
         std::string_view before, std::string_view after) {
  return Markup(
      R"(<div class="node {}{}" title="{} {}"><b>{}</b><small>{} · <em>{}</em>{}</small></div>)",
      ClassOf(condition.tone), chief ? " chief" : "", address, id, address, before, condition.text,
      after);
}

template <typename Strings>
Html Notes(const Strings& notes, Tone tone) {
  Html items;
  for (const std::string& note : notes) items += Markup("<li>{}</li>", note);
  return Markup(R"(<ul class="notes {}">{}</ul>)", ClassOf(tone), items);
}

// The master on the left, with a line to each replica on the right.
Html Picture(const Report::Group& group) {
  const int height = std::max(group.replicas_size(), 1) * (kNodeHeight + kNodeGap) - kNodeGap;
  Html lines;
  Html replicas;
  int middle = kNodeHeight / 2;
  for (const Report::Node& replica : group.replicas()) {
    const Condition condition = NodeCondition(replica, /*is_master=*/false);
    lines +=
        Markup(R"(<path class="{0}" d="M0 {1}C32 {1} 32 {2} 64 {2}"/>)",
               ClassOf(group.master().down() ? Tone::kBad : condition.tone), height / 2, middle);
    middle += kNodeHeight + kNodeGap;
    std::string details = replica.down() ? "" : " · lag " + FormatSize(replica.lag_bytes());
    if (replica.priority() != 100) details += fmt::format(" · priority {}", replica.priority());
    replicas += Box(replica.address(), replica.id(), false, condition, "replica", details);
  }
  const Report::Node& master = group.master();
  return Markup(
      R"(<div class="picture">{}<svg width="64" height="{}">{}</svg><div class="replicas">{}</div></div>)",
      Box(master.address(), master.id(), true, NodeCondition(master, /*is_master=*/true), "master",
          ""),
      height, lines, replicas);
}

Html GroupCard(const Report::Group& group) {
  std::vector<std::string> alarms = WhyNoWrites(group);
  if (!group.waiting_for().empty()) alarms.push_back("Waiting for " + group.waiting_for());
  return Markup(
      R"(<section class="card {0}"><div class="title"><h3><a href="?{1}" title="{2}">{2}</a></h3>)"
      R"(<span class="badge">{3}</span></div><small>epoch {4} · {5} · quorum {6} · down after {7} ms)"
      R"( · offset {8}</small>{9}{10}{11}</section>)",
      ClassOf(GroupTone(group)), QueryFor(group.name()), group.name(), group.state(), group.epoch(),
      group.durability(), group.quorum(), group.down_after_ms(), group.master().offset(),
      Picture(group), Notes(alarms, Tone::kBad), Notes(GroupProblems(group), Tone::kWarning));
}

Html GroupsSection(const Report& report, const std::string& chosen) {
  Html tiles;
  Html cards;
  size_t drawn = 0;
  for (const Report::Group* group : WorstFirst(report)) {
    tiles +=
        Markup(R"(<a class="{0}" href="?{1}" title="{2}: {3}">{2}</a>)", ClassOf(GroupTone(*group)),
               QueryFor(group->name()), group->name(), group->state());
    if (chosen.empty() ? drawn == kGroupsDrawn : group->name() != chosen) continue;
    cards += GroupCard(*group);
    ++drawn;
  }
  if (drawn == 0) return {};
  if (std::cmp_equal(drawn, report.groups_size())) {
    return Markup(R"(<h2>Groups</h2><div class="cards">{}</div>)", cards);
  }
  return Markup(R"(<h2>{} groups</h2><nav class="tiles">{}</nav><div class="cards">{}</div>)"
                R"(<p class="more dim">{}</p>)",
                report.groups_size(), tiles, cards,
                chosen.empty()
                    ? Markup("Those in the worst state are drawn. Choose any other above.")
                    : Markup(R"(<a href="?">Back to all groups</a>)"));
}

Html SentinelsSection(const Report& report) {
  Html boxes;
  std::vector<std::string> problems(report.problems().begin(), report.problems().end());
  for (const Report::Sentinel& one : report.sentinels()) {
    const Tone tone = one.down() ? Tone::kBad : one.voter() ? Tone::kGood : Tone::kWarning;
    boxes += Box(one.address(), one.id(), one.leader(), {one.down() ? "down" : "up", tone},
                 SentinelRole(one), one.self() ? " · this one" : "");
  }
  if (std::ranges::none_of(report.sentinels(), &Report::Sentinel::leader)) {
    problems.emplace_back("there is no leader, so no group can fail over");
  }
  return Markup(R"(<h2>Sentinels</h2><div class="sentinels">{}</div>{})", boxes,
                Notes(problems, Tone::kWarning));
}

// All slots from left to right, each range in the colour of its shard.
Html ClusterSection(const Report::Cluster& cluster) {
  constexpr int kGoldenAngle = 137;  // Hues this far apart never come close for long.
  Html ranges;
  int hue = 210;
  uint64_t keys = 0;
  for (const Report::Shard& shard : cluster.shards()) {
    for (const v1::SlotRange& range : shard.ranges()) {
      ranges += Markup(
          R"html(<svg x="{0:.3f}%" width="{1:.3f}%"><title>{2}: slots {3}, of {4} with {5} keys</title>)html"
          R"html(<rect width="100%" height="100%" fill="hsl({6} 45% 40%)"/>)html"
          R"html(<text x="8" y="20">{2} · {5} keys</text></svg>)html",
          100.0 * range.first() / kSlotCount, 100.0 * CountSlots(range) / kSlotCount, shard.name(),
          FormatSlots(range), shard.slots(), shard.keys(), hue);
    }
    hue = (hue + kGoldenAngle) % 360;
    keys += shard.keys();
  }
  std::vector<std::string> moves;
  for (const Report::Transfer& move : cluster.moves()) moves.push_back("Moving " + MoveText(move));
  if (!cluster.waiting_for().empty()) moves.push_back("Waiting for " + cluster.waiting_for());
  return Markup(R"(<h2>Slots · {} keys</h2><svg class="slots">{}</svg>{})", keys, ranges,
                Notes(moves, Tone::kWarning));
}

Html EventRow(const v1::Event& event) {
  Html what = Markup(R"(<span title="{}">{}</span>)", event.message(), EventWords(event));
  const bool finish = event.channel() == "+switch-master" && event.has_elapsed_ms();
  if (finish) what += Markup(R"( <span class="badge">{:.0f} ms in all</span>)", event.elapsed_ms());
  const Tone tone = finish ? Tone::kGood : event.warning() ? Tone::kWarning : Tone::kNeutral;
  return Markup(
      R"(<tr class="{}"><td class="dim">{}<td class="step">{}<td><code>{}</code><td class="what">{})",
      ClassOf(tone), UtcTime(event.unix_ms()),
      event.has_step_ms() ? fmt::format("+{:.1f} ms", event.step_ms()) : "", event.channel(), what);
}

Html EventsSection(std::span<const v1::Event> events) {
  Html rows;
  for (const v1::Event& event : events) rows += EventRow(event);
  return Markup(R"(<h2>Recent events</h2><div class="card events"><table><tr><th>Time (UTC))"
                R"(<th class="step">Step<th>Event<th>What happened{}</table></div>)",
                rows);
}

}  // namespace

std::string QueryFor(std::string_view group) {
  std::string query = "group=";
  for (const unsigned char byte : group) {
    const bool plain = std::isalnum(byte) != 0 || byte == '-' || byte == '_' || byte == '.';
    query += plain ? std::string(1, static_cast<char>(byte)) : fmt::format("%{:02X}", byte);
  }
  return query;
}

HttpResponse StatusPage(const Report& report, std::span<const v1::Event> events,
                        const std::string& chosen) {
  const Condition verdict = Headline(report);
  const std::string nonce = RandomHex(32);
  Html page = Markup(
      R"(<!doctype html><html lang="en"><meta charset="utf-8"><title>{0} · Redoubt</title>)"
      R"(<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">)"
      R"(<style nonce="{1}">{2}</style><script nonce="{1}">{3}</script>)"
      R"(<div id="lost" hidden>This sentinel does not answer. What follows is out of date.</div>)",
      verdict.text, nonce, Html{std::string(kPageStyle)}, Html{std::string(kPageScript)});
  page += Markup(R"(<main><header class="{}"><h1>{}</h1><small>Redoubt {} · term {} · {} UTC · )"
                 R"(<a href="metrics">metrics</a></small></header>{}{}{}{}</main>)",
                 ClassOf(verdict.tone), verdict.text, RedoubtVersion(), report.term(),
                 UtcTime(WallMillis()).substr(0, 19), SentinelsSection(report),
                 report.has_cluster() ? ClusterSection(report.cluster()) : Html{},
                 GroupsSection(report, chosen), EventsSection(events));
  return {.body = std::move(page.text),
          .content_type = "text/html; charset=utf-8",
          .headers = fmt::format("Content-Security-Policy: default-src 'none'; img-src data:; "
                                 "connect-src 'self'; style-src 'nonce-{0}'; script-src "
                                 "'nonce-{0}'; base-uri 'none'\r\n",
                                 nonce)};
}

}  // namespace redoubt
