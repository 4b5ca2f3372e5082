#pragma once

#include <memory>
#include <string_view>

#include "common/net/stream_filter.h"

struct ssl_ctx_st;

namespace redoubt {

enum class TlsEnd { kServer, kClient };

std::unique_ptr<StreamFilter> MakeTlsFilter(ssl_ctx_st& context, TlsEnd end);

// "what: <the first of this thread's OpenSSL errors>". It forgets them all.
Status OpenSslError(std::string_view what);

}  // namespace redoubt
