// Certificates and settings, loaded and checked, from which TLS connections are made.
//
// As in Redis, a peer is trusted if a configured authority signed its certificate, whatever names
// are in it. Thread: any; it never changes, and a filter may outlive it.
#pragma once

#include <memory>
#include <string>

#include "common/net/stream_filter.h"
#include "common/tls/options.h"

struct ssl_ctx_st;

namespace redoubt {

class TlsContext {
 public:
  // For a library that does its own TLS. An identity is a bare key and then its chain.
  struct Pem {
    std::string authorities;
    std::string client_identity;
  };

  // An error names the directive at fault.
  static Result<std::shared_ptr<const TlsContext>> Create(const TlsOptions& options);

  // For the one end or the other of a new connection.
  std::unique_ptr<StreamFilter> Accept() const;
  std::unique_ptr<StreamFilter> Connect() const;

  // For a control port, so only with `tls-replication`. The peer must show a certificate.
  std::unique_ptr<StreamFilter> AcceptControl() const;

  // Empty without `tls-replication`.
  const Pem& pem() const { return pem_; }

 private:
  std::shared_ptr<ssl_ctx_st> server_;
  std::shared_ptr<ssl_ctx_st> client_;
  std::shared_ptr<ssl_ctx_st> control_;
  Pem pem_;
};

// Null stands for plain text.
using SharedTls = std::shared_ptr<const TlsContext>;

}  // namespace redoubt
