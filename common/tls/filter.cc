// OpenSSL between two memory buffers. Bytes pass a record at a time, so those buffers stay small.
#include "common/tls/filter.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <cstring>

namespace redoubt {
namespace {

constexpr size_t kTlsRecordBytes = SSL3_RT_MAX_PLAIN_LENGTH;

class TlsFilter final : public StreamFilter {
 public:
  TlsFilter(SSL_CTX& context, TlsEnd end) : ssl_(SSL_new(&context), SSL_free) {
    REDOUBT_CHECK(ssl_ != nullptr && from_peer_ != nullptr && to_peer_ != nullptr);
    SSL_set_bio(ssl_.get(), from_peer_, to_peer_);
    if (end == TlsEnd::kServer) {
      SSL_set_accept_state(ssl_.get());
    } else {
      SSL_set_connect_state(ssl_.get());
      ERR_clear_error();
      failure_ = Settle(SSL_do_handshake(ssl_.get()));
    }
  }

  Status Decode(std::string_view arrived, ByteBuffer& plain) override {
    while (failure_.ok() && !ended_ && !arrived.empty()) {
      const std::string_view piece = arrived.substr(0, kTlsRecordBytes);
      arrived.remove_prefix(piece.size());
      REDOUBT_CHECK(BIO_write(from_peer_, piece.data(), static_cast<int>(piece.size())) > 0);
      failure_ = ReadRecords(plain);
    }
    return failure_;
  }

  Result<size_t> Encode(std::string_view plain) override {
    size_t taken = 0;
    while (failure_.ok() && established_ && taken < plain.size()) {
      const std::string_view piece = plain.substr(taken, kTlsRecordBytes);
      ERR_clear_error();
      const int written = SSL_write(ssl_.get(), piece.data(), static_cast<int>(piece.size()));
      failure_ = Settle(written);
      if (written <= 0) break;
      taken += written;
    }
    if (!failure_.ok()) return failure_;
    return taken;
  }

  void Finish() override {
    if (failure_.ok() && established_) SSL_shutdown(ssl_.get());
    ERR_clear_error();
    Collect();
  }

  bool established() const override { return established_; }
  bool ended() const override { return ended_; }

 private:
  Status ReadRecords(ByteBuffer& plain) {
    char record[kTlsRecordBytes];
    for (;;) {
      ERR_clear_error();
      const int got = SSL_read(ssl_.get(), record, sizeof record);
      if (got <= 0) return Settle(got);
      plain.Append({record, static_cast<size_t>(got)});
    }
  }

  // Takes stock after a call that gave `result`.
  Status Settle(int result) {
    const int cause = SSL_get_error(ssl_.get(), result);
    Collect();
    established_ |= SSL_is_init_finished(ssl_.get()) == 1;
    ended_ |= cause == SSL_ERROR_ZERO_RETURN;
    if (cause == SSL_ERROR_NONE || cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_ZERO_RETURN)
      return Ok();
    Status failure = OpenSslError("TLS");
    const long verdict = SSL_get_verify_result(ssl_.get());
    if (verdict == X509_V_OK) return failure;
    return Error("{} ({})", failure.message(), X509_verify_cert_error_string(verdict));
  }

  void Collect() {
    const size_t waiting = BIO_ctrl_pending(to_peer_);
    if (waiting == 0) return;
    char* const into = outgoing().Reserve(waiting);
    outgoing().Commit(into + BIO_read(to_peer_, into, static_cast<int>(waiting)));
  }

  std::unique_ptr<SSL, decltype(&SSL_free)> ssl_;
  // `ssl_` owns both.
  BIO* from_peer_ = BIO_new(BIO_s_mem());
  BIO* to_peer_ = BIO_new(BIO_s_mem());
  Status failure_;
  bool established_ = false;
  bool ended_ = false;
};

}  // namespace

std::unique_ptr<StreamFilter> MakeTlsFilter(ssl_ctx_st& context, TlsEnd end) {
  return std::make_unique<TlsFilter>(context, end);
}

Status OpenSslError(std::string_view what) {
  const unsigned long code = ERR_get_error();
  ERR_clear_error();
  const char* reason =
      ERR_SYSTEM_ERROR(code) ? std::strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
  return Error("{}: {}", what, reason != nullptr ? reason : "not valid");
}

}  // namespace redoubt
