// A load generator for loopback, cheap enough to saturate a server from one core.
//
//   redoubt-load PORT PATTERN CONNECTIONS PIPELINE KEYS SECONDS [OPTION VALUE]...
//
//   --rate N         an open loop: N single requests a second, whether or not replies come
//   --subscribers N  so many more connections listen to the channel "news", to which PATTERN
//   publishes
//   --seed N         for the random numbers, in the place of 1
//   --tls DIRECTORY  with its ca.crt, a.crt and a.key
//
// workload.h describes PATTERN. It prints one line of JSON. Latencies are those of whole pipelines,
// and count from when a request was due, so a stall costs every request that it held up.
#include <algorithm>
#include <cstdio>

#include "common/numbers.h"
#include "common/process.h"
#include "tests/bench/links.h"
#include "tests/bench/workload.h"

namespace redoubt {
namespace {

class Load {
 public:
  Load(Links& links, Workload workload) : links_(links), workload_(std::move(workload)) {}

  // With the last `count` links.
  Status Subscribe(size_t count) {
    const auto confirmed = [this](Link& link, MonoTime) -> Status {
      REDOUBT_TRY(link.TakeReplies());
      links_.Receive(link);
      subscribers_ += link.owed == 0;
      return Ok();
    };
    for (size_t i = 1; i <= count; ++i) {
      Link& link = links_.all()[links_.all().size() - i];
      link.subscriber = true;
      link.owed = 1;
      link.out.Append("SUBSCRIBE news\r\n");
      REDOUBT_TRY(Links::SendNow(link));
      links_.Receive(link);
    }
    while (subscribers_ < count) REDOUBT_TRY(links_.Poll(true, confirmed));
    return Ok();
  }

  // Each link sends its next batch when its last is answered.
  Status RunClosedLoop(Duration length, int64_t pipeline) {
    const MonoTime start = MonoClock::now();
    const auto send_batch = [&](Link& link, MonoTime now) -> Status {
      if (now >= start + length || workload_.finished()) return Ok();
      link.out.Clear();
      for (link.batch = 0; link.batch < pipeline && !workload_.finished(); ++link.batch)
        workload_.Append(link.out);
      link.owed = link.batch;
      link.due.push_back(now);
      ++unanswered_;
      // A message has as many bytes as the PUBLISH that made it.
      undelivered_bytes_ += link.out.size() * subscribers_;
      REDOUBT_TRY(links_.Send(link));
      links_.Receive(link);
      return Ok();
    };
    const auto on_input = [&](Link& link, MonoTime now) -> Status {
      if (link.subscriber) {
        undelivered_bytes_ -= link.in.size();
        link.in.Clear();
      }
      REDOUBT_TRY(link.TakeReplies());
      if (link.subscriber || link.owed > 0) {
        links_.Receive(link);
        return Ok();
      }
      Answered(link, now);
      return send_batch(link, now);
    };
    for (Link& link : links_.all()) {
      if (!link.subscriber) REDOUBT_TRY(send_batch(link, start));
    }
    while (unanswered_ > 0 || undelivered_bytes_ > 0) REDOUBT_TRY(links_.Poll(true, on_input));
    return Report(start);
  }

  // The links take turns. It never sleeps, and takes no reply to be an array.
  Status RunOpenLoop(Duration length, int64_t rate) {
    const auto on_input = [this](Link& link, MonoTime now) -> Status {
      REDOUBT_TRY(link.TakeReplies());
      while (std::ssize(link.due) > link.owed) Answered(link, now);
      links_.Receive(link);
      return Ok();
    };
    for (Link& link : links_.all()) links_.Receive(link);
    const MonoTime start = MonoClock::now();
    for (int64_t sent = 0;;) {
      const MonoTime due = start + Duration(Seconds(sent)) / rate;
      const bool more = due < start + length && !workload_.finished();
      if (!more && unanswered_ == 0) return Report(start);
      if (more && due <= MonoClock::now()) {
        Link& link = links_.all()[sent++ % links_.all().size()];
        workload_.Append(link.out);
        link.batch = 1;
        ++link.owed;
        link.due.push_back(due);
        ++unanswered_;
        REDOUBT_TRY(Links::SendNow(link));
      }
      REDOUBT_TRY(links_.Poll(false, on_input));
    }
  }

 private:
  void Answered(Link& link, MonoTime now) {
    --unanswered_;
    requests_ += link.batch;
    micros_.push_back(ToMicros(now - link.due.front()));
    link.due.pop_front();
  }

  Status Report(MonoTime start) {
    const std::chrono::duration<double> elapsed = MonoClock::now() - start;
    if (micros_.empty()) return Error("nothing was sent");
    std::sort(micros_.begin(), micros_.end());
    const auto at = [this](size_t permille) {
      return micros_[(micros_.size() - 1) * permille / 1000];
    };
    fmt::print(
        R"({{"requests": {}, "seconds": {:.4f}, "p50_us": {}, "p99_us": {}, "p999_us": {}, "max_us": {}}})"
        "\n",
        requests_, elapsed.count(), at(500), at(990), at(999), at(1000));
    return Ok();
  }

  Links& links_;
  Workload workload_;
  size_t subscribers_ = 0;
  size_t unanswered_ = 0;
  uint64_t undelivered_bytes_ = 0;
  uint64_t requests_ = 0;
  std::vector<uint32_t> micros_;
};

Result<SharedTls> TlsFrom(const std::string& directory) {
  return TlsContext::Create({.replication = true,
                             .server = {directory + "/a.crt", directory + "/a.key"},
                             .ca_file = directory + "/ca.crt"});
}

Status Main(int argc, char** argv) {
  constexpr ErrorText kUsage{
      "usage: redoubt-load PORT PATTERN CONNECTIONS PIPELINE KEYS SECONDS "
      "[--rate N | --subscribers N] [--seed N] [--tls DIRECTORY]"};
  if (argc < 7 || argc % 2 == 0) return kUsage;
  const auto number = [argv](int index) { return ParseInteger(argv[index]).value_or(0); };
  const double seconds = ParseDouble(argv[6]).value_or(0);
  if (std::min({number(1), number(3), number(4), number(5)}) <= 0 || seconds <= 0 ||
      seconds > 86400)
    return kUsage;
  int64_t rate = 0;
  int64_t subscribers = 0;
  int64_t seed = 1;
  SharedTls tls;
  for (int i = 7; i < argc; i += 2) {
    const std::string_view option = argv[i];
    if (option == "--tls") {
      REDOUBT_TRY_ASSIGN(tls, TlsFrom(argv[i + 1]));
    } else if (option == "--seed" && number(i + 1) > 0) {
      seed = number(i + 1);
    } else if ((option == "--rate" || option == "--subscribers") && number(i + 1) > 0) {
      (option == "--rate" ? rate : subscribers) = number(i + 1);
    } else {
      return kUsage;
    }
  }
  if (rate > 0 && subscribers > 0) return kUsage;

  REDOUBT_TRY_ASSIGN(Workload workload, Workload::Parse(argv[2], number(5), seed));
  RaiseDescriptorLimit(number(3) + subscribers + 16);
  Links links;
  REDOUBT_TRY(links.Open(static_cast<int>(number(1)), number(3) + subscribers, tls.get()));
  Load load(links, std::move(workload));
  REDOUBT_TRY(load.Subscribe(subscribers));
  const Millis length(static_cast<int64_t>(seconds * 1000));
  return rate > 0 ? load.RunOpenLoop(length, rate) : load.RunClosedLoop(length, number(4));
}

}  // namespace
}  // namespace redoubt

int main(int argc, char** argv) {
  const redoubt::Status status = redoubt::Main(argc, argv);
  if (!status.ok()) fmt::print(stderr, "redoubt-load: {}\n", status.message());
  return status.ok() ? 0 : 1;
}
