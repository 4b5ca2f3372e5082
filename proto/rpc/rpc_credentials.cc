#include "proto/rpc/rpc_credentials.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

namespace redoubt {

Status RpcCredentials::PemFile::Replace(std::string_view text) {
  Fd next(memfd_create("pem", MFD_CLOEXEC));
  if (!next.valid()) return ErrnoError("memfd_create");
  REDOUBT_TRY(WriteAll(next.get(), text));
  if (!file_.valid()) {
    file_ = std::move(next);
  } else if (dup3(next.get(), file_.get(), O_CLOEXEC) < 0) {
    return ErrnoError("dup3");
  }
  return OpenFile(path(), O_RDONLY).status();
}

Status RpcCredentials::UseTls(const TlsContext::Pem& pem) {
  REDOUBT_TRY(authorities_.Replace(pem.authorities));
  REDOUBT_TRY(client_identity_.Replace(pem.client_identity));
  if (std::exchange(encrypted_, true)) return Ok();

  grpc::experimental::TlsChannelCredentialsOptions calling;
  calling.set_certificate_provider(
      std::make_shared<grpc::experimental::FileWatcherCertificateProvider>(
          client_identity_.path(), client_identity_.path(), authorities_.path(),
          /*refresh_interval_sec=*/1));
  calling.watch_root_certs();
  calling.watch_identity_key_cert_pairs();
  // The chain is verified, but as on the data port no host name is.
  calling.set_verify_server_certs(true);
  calling.set_certificate_verifier(std::make_shared<grpc::experimental::NoOpCertificateVerifier>());
  calling.set_check_call_host(false);
  client = grpc::experimental::TlsCredentials(calling);
  return client != nullptr ? Ok() : Error("gRPC refuses the TLS settings");
}

}  // namespace redoubt
