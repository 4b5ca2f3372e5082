// Gives gRPC our certificates. Only for rpc.cc, as it shows gRPC's types.
#pragma once

#include <grpcpp/security/credentials.h>

#include <memory>
#include <string>

#include "common/file.h"
#include "common/tls/context.h"

namespace redoubt {

// Those of the calls that we make: plain text, until UseTls.
class RpcCredentials {
 public:
  Status UseTls(const TlsContext::Pem& pem);

  std::shared_ptr<grpc::ChannelCredentials> client = grpc::InsecureChannelCredentials();

 private:
  // gRPC renews certificates only from files. Ours may be encrypted, or get other names, so it is
  // shown files in memory.
  class PemFile {
   public:
    Status Replace(std::string_view text);
    std::string path() const { return fmt::format("/proc/self/fd/{}", file_.get()); }

   private:
    Fd file_;
  };

  PemFile authorities_;
  PemFile client_identity_;
  bool encrypted_ = false;
};

}  // namespace redoubt
