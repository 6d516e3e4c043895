#include "common/chunk/fingerprint.h"

#include <openssl/evp.h>

#include <memory>

#include "common/base/status.h"

namespace evenfs {

Fingerprint Fingerprint::Of(std::string_view data) {
  // EVP_sha256() would look the algorithm up again for every chunk.
  static const EVP_MD* const kSha256 = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  thread_local const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> context(
      EVP_MD_CTX_new(), EVP_MD_CTX_free);
  Fingerprint fingerprint;
  auto* out = reinterpret_cast<unsigned char*>(fingerprint.bytes_.data());
  CHECK(EVP_DigestInit_ex2(context.get(), kSha256, nullptr) == 1 &&
        EVP_DigestUpdate(context.get(), data.data(), data.size()) == 1 &&
        EVP_DigestFinal_ex(context.get(), out, nullptr) == 1);
  return fingerprint;
}

Fingerprint Fingerprint::At(std::string_view list, size_t index) {
  Fingerprint fingerprint;
  CHECK(index < list.size() / kSize);
  list.copy(fingerprint.bytes_.data(), kSize, index * kSize);
  return fingerprint;
}

}  // namespace evenfs
