// Gives gRPC our certificates. Only for rpc.cc, as it shows gRPC's types.
#pragma once

#include <grpcpp/security/credentials.h>
#include <grpcpp/security/server_credentials.h>

#include <memory>
#include <string>

#include "common/file.h"
#include "common/tls/context.h"

namespace redoubt {

// Those of both ends: plain text, until UseTls.
class RpcCredentials {
 public:
  Status UseTls(const TlsContext::Pem& pem);

  std::shared_ptr<grpc::ServerCredentials> server = grpc::InsecureServerCredentials();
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

  std::shared_ptr<grpc::experimental::CertificateProviderInterface> Watch(
      const PemFile& identity) const;

  PemFile authorities_;
  PemFile server_identity_;
  PemFile client_identity_;
  bool encrypted_ = false;
};

}  // namespace redoubt
