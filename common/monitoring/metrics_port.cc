#include "common/monitoring/metrics_port.h"

#include <pthread.h>

#include <thread>

namespace redoubt {
namespace {

constexpr std::string_view kLivePath = "/healthz";
constexpr std::string_view kReadyPath = "/readyz";
constexpr std::string_view kSyncPath = "/syncz";
constexpr std::string_view kMasterPath = "/master";
// Below the default timeouts of Kubernetes and Prometheus, so that they get the reason.
constexpr Millis kProbePatience{800};
constexpr Seconds kPagePatience{5};
// A visit may have been long only because the process was not running.
constexpr Duration kLongestRest = Millis(250);

MetricsPort::Render Fixed(HttpResponse response) {
  return [fixed = std::move(response)] { return fixed; };
}

bool IsProbe(const MetricsPort::Site& site, const HttpRequest& request) {
  return request.path == kReadyPath || (request.path == kSyncPath && site.why_not_in_sync) ||
         (request.path == kMasterPath && site.why_not_master);
}

// On the server's reactor.
MetricsPort::Render Consult(const MetricsPort::Site& site, const HttpRequest& request) {
  if (IsProbe(site, request)) {
    const bool for_master = request.path == kMasterPath;
    const auto& why_not = request.path == kSyncPath ? site.why_not_in_sync : site.why_not_ready;
    const std::string_view reason = for_master ? site.why_not_master() : why_not();
    return Fixed(reason.empty() ? HttpResponse{200, for_master ? "master\n" : "ready\n"}
                                : HttpResponse{503, fmt::format("{}\n", reason)});
  }
  if (!request.encrypted && site.tls_only()) {
    return Fixed({403, "this server speaks only TLS; use https on this port\n"});
  }
  if (const Status admitted = site.admit(request); !admitted.ok()) {
    return Fixed({.status = 401,
                  .body = fmt::format("{}\n", admitted.message()),
                  .headers = "WWW-Authenticate: Basic realm=\"Redoubt\", charset=\"UTF-8\"\r\n"});
  }
  return site.pages.at(request.path)(request);
}

// A busy server is not ready, but it still shows its pages.
MetricsPort::Render ConsultWhileBusy(const MetricsPort::Site& site, const HttpRequest& request) {
  return IsProbe(site, request) ? Fixed({503, "busy\n"}) : Consult(site, request);
}

using Answer = MetricsPort::Render (*)(const MetricsPort::Site&, const HttpRequest&);

}  // namespace

// Thread: the port's, between Start and Stop.
class MetricsPort::Desk : public std::enable_shared_from_this<Desk> {
 public:
  Desk(Reactor& host, std::unique_ptr<Reactor> own, Site site)
      : host_(host),
        site_(std::move(site)),
        own_(std::move(own)),
        server_(*own_, std::bind_front(&Desk::OnRequest, this)),
        rest_(*own_) {}

  Status Start(const std::vector<std::string>& bind, int port) {
    REDOUBT_TRY(server_.Listen(bind, port));
    thread_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "metrics");
      own_->Run();
    });
    return Ok();
  }

  void Stop() {
    own_->Post([this] { own_->Stop(); });
    if (thread_.joinable()) thread_.join();
  }

  // From any thread.
  void SetTls(SharedTls tls) {
    own_->Post([this, latest = std::move(tls)] { server_.SetTls(latest); });
  }

 private:
  struct Waiting {
    Waiting(Reactor& reactor, HttpRequest asked) : request(std::move(asked)), patience(reactor) {}

    HttpRequest request;
    Timer patience;
  };

  void OnRequest(uint64_t id, HttpRequest request) {
    if (request.path == kLivePath) return server_.Respond(id, {200, "alive\n"});
    const bool probe = IsProbe(site_, request);
    if (!probe && !site_.pages.contains(request.path)) return server_.Respond(id, NotFound());
    if (waiting_.size() == HttpServer::kMaxConnections) GiveUp(waiting_.begin()->first);
    Waiting& added = waiting_.try_emplace(id, *own_, std::move(request)).first->second;
    added.patience.After(probe ? Duration(kProbePatience) : kPagePatience,
                         [this, id] { GiveUp(id); });
    VisitHost();
  }

  HttpResponse NotFound() const {
    std::string body = fmt::format("here are {} {}", kLivePath, kReadyPath);
    if (site_.why_not_in_sync) body += fmt::format(" {}", kSyncPath);
    if (site_.why_not_master) body += fmt::format(" {}", kMasterPath);
    for (const auto& [path, page] : site_.pages) body += " " + path;
    return {404, body + "\n"};
  }

  void GiveUp(uint64_t id) {
    server_.Respond(id, {503, "busy\n"});
    waiting_.erase(id);
  }

  void VisitHost() {
    if (visiting_ || rest_.pending() || waiting_.empty()) return;
    visiting_ = true;
    const auto oldest = waiting_.begin();
    const auto visit = [weak = weak_from_this(), id = oldest->first,
                        request = oldest->second.request](Answer answer) {
      const std::shared_ptr<Desk> desk = weak.lock();
      if (desk == nullptr) return;
      const MonoTime began = MonoClock::now();
      Render render = answer(desk->site_, request);
      desk->own_->Post(std::bind_front(&Desk::OnVisited, desk.get(), id, std::move(render),
                                       MonoClock::now() - began));
    };
    host_.PostEither([visit] { visit(Consult); }, [visit] { visit(ConsultWhileBusy); });
  }

  void OnVisited(uint64_t id, const Render& render, Duration took) {
    visiting_ = false;
    rest_.After(std::min(9 * took, kLongestRest), [this] { VisitHost(); });
    if (waiting_.erase(id) != 0) server_.Respond(id, render());
  }

  Reactor& host_;
  const Site site_;
  const std::unique_ptr<Reactor> own_;
  HttpServer server_;
  std::map<uint64_t, Waiting> waiting_;
  bool visiting_ = false;
  Timer rest_;
  std::thread thread_;
};

Result<std::unique_ptr<MetricsPort>> MetricsPort::Open(Reactor& reactor,
                                                       const std::vector<std::string>& bind,
                                                       int port, SharedTls tls, Site site) {
  REDOUBT_TRY_ASSIGN(std::unique_ptr<Reactor> own, Reactor::Create("epoll"));
  std::unique_ptr<MetricsPort> opened(new MetricsPort);
  opened->desk_ = std::make_shared<Desk>(reactor, std::move(own), std::move(site));
  opened->SetTls(std::move(tls));
  REDOUBT_TRY(opened->desk_->Start(bind, port).WithContext("metrics-port"));
  return opened;
}

MetricsPort::~MetricsPort() { desk_->Stop(); }

void MetricsPort::SetTls(SharedTls tls) { desk_->SetTls(std::move(tls)); }

}  // namespace redoubt
