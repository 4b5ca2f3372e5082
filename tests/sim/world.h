// Simulated time and the network. Everything that happens follows from one seed.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <queue>
#include <string>
#include <unordered_map>
#include <vector>

#include "common/clock.h"
#include "common/function_ref.h"
#include "common/random.h"
#include "proto/model/protocol.h"

namespace redoubt::sim {

class Host;
using Task = std::function<void()>;

// How badly the network and the disks behave.
struct Weather {
  double loss = 0;
  double repeats = 0;
  double stragglers = 0;  // Messages that take up to two seconds.
  Duration latency = Micros(400);
  Duration data_latency = Micros(400);
  Duration fsync = Millis(4);
  Duration exit = Millis(1);  // How long a killed process takes to close its sockets.
  Duration large_value{};     // How long one write in ten takes to cross a replication link.
};

enum class Plane { kControl, kData, kBoth };

class World {
 public:
  World(uint64_t seed, bool tracing) : random_(seed), tracing_(tracing) {}

  // True time, which no host can read.
  Duration now() const { return now_; }
  void After(Duration delay, Task task);
  // False if `timeout` passes first. `done` is asked every `poll`.
  bool RunUntil(FunctionRef<bool()> done, Duration timeout, Duration poll = Millis(1));
  void RunFor(Duration duration);

  Random& random() { return random_; }
  bool Chance(double probability) { return probability > 0 && random_.Fraction() < probability; }
  Duration UpTo(Duration limit) { return Duration(random_.Below(limit.count() + 1)); }
  Duration Around(Duration limit) { return limit / 2 + UpTo(limit / 2); }
  Weather& weather() { return weather_; }

  // Returns its index.
  size_t Add(Host& host);
  const std::vector<Host*>& hosts() const { return hosts_; }
  // A null host takes the name back.
  void Name(const std::string& name, Host* host) { names_[name] = host; }
  // Whoever is cut off from a host reaches its impostor in its place, if it has one.
  Host* Resolve(const std::string& name, const Host* from = nullptr) const;

  // Cuts add up: a way is open again once each cut has been mended.
  void Cut(const Host& from, const Host& to, Plane plane, int change = 1);
  void Heal() { cuts_.clear(); }
  bool IsCut(const Host& from, const Host& to, Plane plane) const;
  void Transmit(Host& from, Send send);
  // Whether a connection to that control port would be refused, and not just go unanswered.
  bool Refuses(const Host& from, const Host& to) const;

  template <typename... Args>
  void Trace(std::string_view who, fmt::format_string<Args...> format, Args&&... args) const {
    if (tracing_) Print(who, fmt::vformat(format, fmt::make_format_args(args...)));
  }

  // Sees every message as it is sent.
  std::function<void(Host& from, const v1::Envelope&)> on_send;

 private:
  struct Event {
    Duration time;
    uint64_t order;
    size_t slot;

    bool operator>(const Event& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  void Print(std::string_view who, std::string_view text) const;

  Random random_;
  const bool tracing_;
  Weather weather_;
  Duration now_{};
  uint64_t last_order_ = 0;
  std::priority_queue<Event, std::vector<Event>, std::greater<>> events_;
  std::vector<Task> tasks_;
  std::vector<size_t> free_slots_;
  std::vector<Host*> hosts_;
  std::unordered_map<std::string, Host*> names_;
  std::map<std::pair<size_t, size_t>, std::array<int, 2>> cuts_;  // From, to; control, data.
};

}  // namespace redoubt::sim
