// What `metrics-port` opens: /healthz, /readyz, and a server's own pages.
//
// It runs on a thread of its own, so it shows life while the server's reactor is busy, and no
// client can hold that reactor up. The reactor only copies what a page needs, for one request at a
// time, and is then left alone for nine times as long as that took.
//
// Thread: the server's reactor calls the methods, and runs the functions of the Site.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/monitoring/http_server.h"

namespace redoubt {

class MetricsPort {
 public:
  // Runs on the port's thread, so it must own all that it reads.
  using Render = std::function<HttpResponse()>;

  struct Site {
    // One word, or nothing if the server is ready. Anybody may read it.
    std::function<std::string_view()> why_not_ready;
    // The same for /syncz and /master, which only a site that sets these has.
    std::function<std::string_view()> why_not_in_sync;
    std::function<std::string_view()> why_not_master;
    // The next two guard the pages, as the RESP ports guard what those show.
    std::function<bool()> tls_only;
    std::function<Status(const HttpRequest&)> admit;
    std::map<std::string, std::function<Render(const HttpRequest&)>> pages;  // By path.
  };

  static Result<std::unique_ptr<MetricsPort>> Open(Reactor& reactor,
                                                   const std::vector<std::string>& bind, int port,
                                                   SharedTls tls, Site site);
  ~MetricsPort();

  void SetTls(SharedTls tls);

 private:
  class Desk;
  MetricsPort() = default;

  std::shared_ptr<Desk> desk_;
};

}  // namespace redoubt
