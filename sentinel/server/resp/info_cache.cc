#include "sentinel/server/resp/info_cache.h"

#include <algorithm>

namespace redoubt::sentinel {
namespace {

constexpr Seconds kInfoFreshFor{1};
constexpr Millis kInfoTimeout{500};

std::vector<NodeView> ServersOf(const GroupView& group) {
  std::vector<NodeView> servers{group.master};
  servers.insert(servers.end(), group.replicas.begin(), group.replicas.end());
  return servers;
}

}  // namespace

InfoCache::InfoCache(Reactor& reactor, FrontEnd& front, const Driver& driver, SharedTls tls)
    : front_(front),
      driver_(driver),
      prober_(reactor, std::move(tls), std::bind_front(&InfoCache::OnProbed, this)),
      timeout_(reactor) {
  front.commands().Add({{"sentinel|info-cache", -3, kAdmin,
                         "<group> ...: Give the INFO of its master and replicas, with its age.",
                         std::bind_front(&InfoCache::Ask, this)}});
}

Status InfoCache::Ask(Client& client, Args groups) {
  Refresh(groups);
  std::vector<std::string> names(groups.begin(), groups.end());
  if (!Awaits()) {
    Write(names, client.reply());
    return Ok();
  }
  waiters_.push_back({std::move(names), front_.Suspend(client)});
  if (!timeout_.pending()) timeout_.After(kInfoTimeout, [this] { AnswerAll(); });
  return Ok();
}

void InfoCache::Refresh(Args groups) {
  auto earlier = std::exchange(entries_, {});
  for (const GroupView& group : driver_.machine().topology().groups) {
    const bool wanted = std::ranges::count(groups, group.name) != 0;
    for (const NodeView& server : ServersOf(group)) {
      const Key key(group.name, FormatAddress(server.address));
      entries_.insert(earlier.extract(key));
      Entry& entry = entries_[key];
      const bool fresh = !entry.text.empty() && MonoClock::now() - entry.at < kInfoFreshFor;
      if (!wanted || fresh || server.down || std::exchange(entry.awaited, true)) continue;
      prober_.Probe({group.name, server.address}, driver_.GroupLogin(group.name));
    }
  }
}

void InfoCache::OnProbed(const Probed& probed, std::string_view text) {
  const auto found = entries_.find({probed.group, FormatAddress(probed.address)});
  if (found == entries_.end()) return;
  found->second.awaited = false;
  if (probed.info) found->second = {std::string(text), MonoClock::now()};
  // The answers are sent from a timer, since a client that resumes may start another probe.
  if (!Awaits()) timeout_.After({}, [this] { AnswerAll(); });
}

bool InfoCache::Awaits() const {
  return std::ranges::any_of(entries_, [](const auto& each) { return each.second.awaited; });
}

void InfoCache::AnswerAll() {
  for (auto& [key, entry] : entries_) entry.awaited = false;
  for (const Waiter& waiter : std::exchange(waiters_, {})) {
    waiter.resume([&](RespWriter reply) { Write(waiter.groups, reply); });
  }
}

void InfoCache::Write(const std::vector<std::string>& groups, RespWriter reply) const {
  std::vector<GroupView> views = driver_.machine().topology().groups;
  std::erase_if(views,
                [&](const GroupView& view) { return std::ranges::count(groups, view.name) == 0; });
  reply.Array(2 * views.size());
  for (const GroupView& group : views) {
    reply.Bulk(group.name);
    reply.Array(1 + group.replicas.size());
    for (const NodeView& server : ServersOf(group)) {
      const auto found = entries_.find({group.name, FormatAddress(server.address)});
      const bool known = found != entries_.end() && !found->second.text.empty();
      reply.Array(2);
      reply.Integer(known ? ToMillis(MonoClock::now() - found->second.at) : 0);
      known ? reply.Bulk(found->second.text) : reply.Null();
    }
  }
}

}  // namespace redoubt::sentinel
