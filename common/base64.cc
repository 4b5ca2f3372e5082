#include "common/base64.h"

#include <openssl/evp.h>

#include <algorithm>

namespace redoubt {

std::string DecodeBase64(std::string_view text) {
  std::string padded(text);
  padded.resize((text.size() + 3) / 4 * 4, '=');
  std::string bytes(padded.size(), '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(padded.data()),
                                     static_cast<int>(padded.size()));
  const int padding = padded.ends_with("==") ? 2 : padded.ends_with('=') ? 1 : 0;
  return bytes.substr(0, std::max(length - padding, 0));
}

}  // namespace redoubt
