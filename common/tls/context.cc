#include "common/tls/context.h"

#include <glob.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <span>

#include "common/log.h"
#include "common/text.h"
#include "common/tls/filter.h"

namespace redoubt {
namespace {

using OwnedSslContext = std::shared_ptr<SSL_CTX>;
using OwnedBio = std::unique_ptr<BIO, decltype(&BIO_free)>;

struct TlsVersion {
  std::string_view name;
  uint64_t switch_off;
};
constexpr TlsVersion kTlsVersions[] = {{"tlsv1", SSL_OP_NO_TLSv1},
                                       {"tlsv1.1", SSL_OP_NO_TLSv1_1},
                                       {"tlsv1.2", SSL_OP_NO_TLSv1_2},
                                       {"tlsv1.3", SSL_OP_NO_TLSv1_3}};

Status CheckLoaded(bool loaded, std::string_view directive, const std::string& value) {
  return loaded ? Ok() : OpenSslError(fmt::format("cannot use {} {}", directive, Quote(value)));
}

Status ChooseTlsVersions(SSL_CTX* context, std::string_view protocols) {
  uint64_t off = SSL_OP_NO_SSL_MASK;
  auto words = SplitWords(ToLower(protocols));
  if (words && words->empty()) words = {"tlsv1.2", "tlsv1.3"};
  for (const std::string& word : words.value_or(std::vector<std::string>(1))) {
    const auto* version = std::ranges::find(kTlsVersions, word, &TlsVersion::name);
    if (version == std::end(kTlsVersions))
      return Error("tls-protocols takes only TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3");
    off &= ~version->switch_off;
  }
  SSL_CTX_set_options(context, off);
  return Ok();
}

// Without it OpenSSL would ask at the terminal.
int GiveKeyPassword(char* into, int room, int /*writing*/, void* password) {
  const auto& text = *static_cast<const std::string*>(password);
  return std::ssize(text) <= room ? static_cast<int>(text.copy(into, room)) : -1;
}

// `prefix` is that of its directives.
Status LoadIdentity(SSL_CTX* context, TlsOptions::Identity identity, const std::string& prefix) {
  if (identity.cert_file.empty() || identity.key_file.empty())
    return Error("TLS needs both {0}cert-file and {0}key-file", prefix);
  REDOUBT_TRY(
      CheckLoaded(SSL_CTX_use_certificate_chain_file(context, identity.cert_file.c_str()) == 1,
                  prefix + "cert-file", identity.cert_file));
  const OwnedBio file(BIO_new_file(identity.key_file.c_str(), "r"), BIO_free);
  const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> key(
      file ? PEM_read_bio_PrivateKey(file.get(), nullptr, GiveKeyPassword, &identity.key_password)
           : nullptr,
      EVP_PKEY_free);
  return CheckLoaded(key != nullptr && SSL_CTX_use_PrivateKey(context, key.get()) == 1 &&
                         SSL_CTX_check_private_key(context) == 1,
                     prefix + "key-file", identity.key_file);
}

// All are read now, so that no handshake waits for a disk.
Status LoadAuthorities(SSL_CTX* context, const TlsOptions& options) {
  const auto load = [context](std::string_view directive, const std::string& path) {
    return CheckLoaded(SSL_CTX_load_verify_file(context, path.c_str()) == 1, directive, path);
  };
  if (!options.ca_file.empty()) REDOUBT_TRY(load("tls-ca-cert-file", options.ca_file));
  if (options.ca_directory.empty()) return Ok();
  glob_t found{};
  const std::unique_ptr<glob_t, decltype(&globfree)> release(&found, globfree);
  glob((options.ca_directory + "/????????.[0-9]*").c_str(), 0, nullptr, &found);
  if (found.gl_pathc == 0 && options.ca_file.empty()) {
    return Error("tls-ca-cert-dir {} holds no certificate named as by 'openssl rehash'",
                 Quote(options.ca_directory));
  }
  for (const char* path : std::span(found.gl_pathv, found.gl_pathc))
    REDOUBT_TRY(load("tls-ca-cert-dir", path));
  return Ok();
}

Result<OwnedSslContext> MakeSslContext(const TlsOptions& options,
                                       const TlsOptions::Identity& identity,
                                       const std::string& prefix) {
  OwnedSslContext owned(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  SSL_CTX* const context = owned.get();
  if (context == nullptr) return OpenSslError("cannot start OpenSSL");
  SSL_CTX_set_options(context, SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(context, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  REDOUBT_TRY(ChooseTlsVersions(context, options.protocols));
  REDOUBT_TRY(CheckLoaded(
      options.ciphers.empty() || SSL_CTX_set_cipher_list(context, options.ciphers.c_str()) == 1,
      "tls-ciphers", options.ciphers));
  REDOUBT_TRY(CheckLoaded(options.ciphersuites.empty() ||
                              SSL_CTX_set_ciphersuites(context, options.ciphersuites.c_str()) == 1,
                          "tls-ciphersuites", options.ciphersuites));
  REDOUBT_TRY(LoadIdentity(context, identity, prefix));
  REDOUBT_TRY(LoadAuthorities(context, options));
  return owned;
}

Status LoadDhParameters(SSL_CTX* context, const std::string& path) {
  const OwnedBio file(BIO_new_file(path.c_str(), "r"), BIO_free);
  EVP_PKEY* const parameters = file ? PEM_read_bio_Parameters(file.get(), nullptr) : nullptr;
  const bool taken = parameters != nullptr && SSL_CTX_set0_tmp_dh_pkey(context, parameters) == 1;
  if (!taken) EVP_PKEY_free(parameters);
  return CheckLoaded(taken, "tls-dh-params-file", path);
}

Status PrepareToServe(SSL_CTX* context, const TlsOptions& options) {
  using enum TlsOptions::ClientCertificates;
  if (options.client_certificates != kOptional) {
    const int required = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
    SSL_CTX_set_verify(
        context, options.client_certificates == kRequired ? required : SSL_VERIFY_NONE, nullptr);
  }
  if (options.prefer_server_ciphers) SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE);
  static constexpr unsigned char kSessionScope[] = "redoubt";
  SSL_CTX_set_session_id_context(context, kSessionScope, sizeof kSessionScope);
  SSL_CTX_sess_set_cache_size(context, options.session_cache_size);
  SSL_CTX_set_timeout(context, options.session_cache_seconds);
  if (!options.session_caching) {
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
  }
  if (!options.dh_params_file.empty()) return LoadDhParameters(context, options.dh_params_file);
  SSL_CTX_set_dh_auto(context, 1);
  return Ok();
}

int ChooseHttp2(SSL* /*connection*/, const unsigned char** chosen, unsigned char* length,
                const unsigned char* /*offered*/, unsigned /*offered_length*/, void* /*unused*/) {
  static constexpr unsigned char kHttp2[] = {'h', '2'};
  *chosen = kHttp2;
  *length = sizeof kHttp2;
  return SSL_TLSEXT_ERR_OK;
}

Result<OwnedSslContext> MakeControlContext(TlsOptions options) {
  // The caller is gRPC, which cannot be told what to offer.
  options.protocols = options.ciphers = options.ciphersuites = "";
  const bool any_usage = options.client_certificates == TlsOptions::ClientCertificates::kIgnored;
  options.client_certificates = TlsOptions::ClientCertificates::kRequired;
  options.session_caching = false;
  REDOUBT_TRY_ASSIGN(OwnedSslContext context, MakeSslContext(options, options.server, "tls-"));
  REDOUBT_TRY(PrepareToServe(context.get(), options));
  SSL_CTX_set_alpn_select_cb(context.get(), ChooseHttp2, nullptr);
  // Where clients need no certificate, the servers' own may well be issued only for serving.
  if (any_usage) SSL_CTX_set_purpose(context.get(), X509_PURPOSE_ANY);
  return context;
}

// Only a warning, as the other servers may have other settings than this one.
void WarnIfUnfitForCalling(SSL_CTX* context, const std::string& cert_file) {
  if (X509_check_purpose(SSL_CTX_get0_certificate(context), X509_PURPOSE_SSL_CLIENT, 0) == 1)
    return;
  log::Warning(
      "The certificate {} lacks the clientAuth usage, so only servers with 'tls-auth-clients no' "
      "will let this one replicate or take part in a failover. Set that on all of them, or name "
      "another certificate in 'tls-client-cert-file'",
      Quote(cert_file));
}

std::string TextOfBio(const OwnedBio& memory) {
  char* text = nullptr;
  const long size = BIO_get_mem_data(memory.get(), &text);
  return size > 0 ? std::string(text, size) : std::string();
}

std::string IdentityAsPem(SSL_CTX* context) {
  const OwnedBio out(BIO_new(BIO_s_mem()), BIO_free);
  PEM_write_bio_PrivateKey(out.get(), SSL_CTX_get0_privatekey(context), nullptr, nullptr, 0,
                           nullptr, nullptr);
  PEM_write_bio_X509(out.get(), SSL_CTX_get0_certificate(context));
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(context, &chain);
  for (int i = 0; i < sk_X509_num(chain); ++i)
    PEM_write_bio_X509(out.get(), sk_X509_value(chain, i));
  return TextOfBio(out);
}

std::string AuthoritiesAsPem(SSL_CTX* context) {
  const OwnedBio out(BIO_new(BIO_s_mem()), BIO_free);
  STACK_OF(X509)* all = X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(context));
  for (int i = 0; i < sk_X509_num(all); ++i) PEM_write_bio_X509(out.get(), sk_X509_value(all, i));
  sk_X509_pop_free(all, X509_free);
  return TextOfBio(out);
}

}  // namespace

Result<SharedTls> TlsContext::Create(const TlsOptions& options) {
  ERR_clear_error();
  auto made = std::make_shared<TlsContext>();
  REDOUBT_TRY_ASSIGN(made->server_, MakeSslContext(options, options.server, "tls-"));
  REDOUBT_TRY(PrepareToServe(made->server_.get(), options));
  const bool verifies = options.replication ||
                        options.client_certificates != TlsOptions::ClientCertificates::kIgnored;
  if (verifies && options.ca_file.empty() && options.ca_directory.empty())
    return Error("tls-auth-clients and tls-replication need tls-ca-cert-file or tls-ca-cert-dir");

  const bool separate = !options.client.cert_file.empty() || !options.client.key_file.empty();
  REDOUBT_TRY_ASSIGN(made->client_,
                     MakeSslContext(options, separate ? options.client : options.server,
                                    separate ? "tls-client-" : "tls-"));
  if (options.replication) {
    made->pem_ = {AuthoritiesAsPem(made->server_.get()), IdentityAsPem(made->client_.get())};
    REDOUBT_TRY_ASSIGN(made->control_, MakeControlContext(options));
    if (options.client_certificates != TlsOptions::ClientCertificates::kIgnored &&
        options.port != 0) {
      WarnIfUnfitForCalling(made->client_.get(),
                            (separate ? options.client : options.server).cert_file);
    }
  }
  return made;
}

std::unique_ptr<StreamFilter> TlsContext::Accept() const {
  return MakeTlsFilter(*server_, TlsEnd::kServer);
}

std::unique_ptr<StreamFilter> TlsContext::AcceptControl() const {
  return MakeTlsFilter(*control_, TlsEnd::kServer);
}

std::unique_ptr<StreamFilter> TlsContext::Connect() const {
  return MakeTlsFilter(*client_, TlsEnd::kClient);
}

}  // namespace redoubt
