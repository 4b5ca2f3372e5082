// Where clients are sent, as the sentinels' reports say. It does no I/O.
//
// A wrong choice here costs time but no data, because a node serves only while it is the master.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "sentinel/proxy/options.h"

namespace redoubt::proxy {

// What one sentinel last said about the group.
struct Sighting {
  struct Replica {
    HostPort address;
    std::string zone;
  };

  std::string ensemble;
  uint64_t epoch = 0;
  std::optional<HostPort> master;  // Nothing if this sentinel does not know the group.
  bool master_down = false;
  std::vector<Replica> replicas;  // Those that are up and in sync.
  Duration longest_detection{};   // The larger of `down-after` and `busy-timeout`.
};

class Routes {
 public:
  // By the sentinel's id. It has only the sentinels that can be reached.
  using Sightings = std::map<std::string, Sighting>;

  Routes(size_t configured_sentinels, std::string zone)
      : majority_(configured_sentinels / 2 + 1), zone_(std::move(zone)) {}

  // Without a report about the group, the routes stay as they are.
  void Update(const Sightings& sightings);

  const std::optional<HostPort>& master() const { return master_; }
  uint64_t epoch() const { return epoch_; }
  bool master_down() const { return master_down_; }
  // The replicas that are up and in sync.
  const std::vector<HostPort>& in_sync() const { return in_sync_; }
  // Where a new client of `read-port` may go: the in-sync replicas of our zone, or else all in-sync
  // replicas, or else the master.
  const std::vector<HostPort>& readers() const { return readers_; }
  // Whether a client of `read-port` may stay there.
  bool IsFitToRead(const HostPort& node) const;
  Duration default_hold_timeout() const;

 private:
  void ChooseEnsemble(const Sightings& sightings);
  const Sighting* MostTrusted(const Sightings& sightings) const;

  size_t majority_;
  std::string zone_;
  std::string ensemble_;
  uint64_t epoch_ = 0;
  std::optional<HostPort> master_;
  bool master_down_ = false;
  std::vector<HostPort> in_sync_;
  std::vector<HostPort> readers_;
  Duration longest_detection_ = Seconds(10);
};

}  // namespace redoubt::proxy
