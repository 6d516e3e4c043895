#include "common/crypto/key.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include <climits>

#include "common/base/status.h"
#include "common/crypto/openssl.h"

namespace evenfs {
namespace {

constexpr int kNonceBytes = 12;
constexpr int kTagBytes = 16;
static_assert(Key::kEncryptionOverhead == kNonceBytes + kTagBytes);

// Looking up an algorithm costs more than processing a chunk, so each thread keeps its contexts.
EVP_MAC_CTX* HmacContext() {
  thread_local const auto context = [] {
    const Owned<EVP_MAC, EVP_MAC_free> hmac(EVP_MAC_fetch(nullptr, "HMAC", nullptr));
    Owned<EVP_MAC_CTX, EVP_MAC_CTX_free> made(EVP_MAC_CTX_new(hmac.get()));
    std::string digest = "SHA256";
    const std::array settings = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest.data(), 0),
        OSSL_PARAM_construct_end()};
    CHECK(EVP_MAC_CTX_set_params(made.get(), settings.data()) == 1);
    return made;
  }();
  return context.get();
}

// Runs AES-GCM over `in`, up to where the tag is made or checked.
EVP_CIPHER_CTX* Crypt(const Key& key, bool encrypting, std::string_view nonce,
                      std::string_view context, std::string_view in, char* out) {
  thread_local const auto cipher = [] {
    const Owned<EVP_CIPHER, EVP_CIPHER_free> gcm(EVP_CIPHER_fetch(nullptr, "AES-256-GCM", nullptr));
    Owned<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> made(EVP_CIPHER_CTX_new());
    CHECK(EVP_CipherInit_ex2(made.get(), gcm.get(), nullptr, nullptr, 1, nullptr) == 1);
    return made;
  }();
  int count = 0;
  const auto update = [&](unsigned char* to, std::string_view from) {
    return from.empty() || EVP_CipherUpdate(cipher.get(), to, &count, Unsigned(from),
                                            static_cast<int>(from.size())) == 1;
  };
  CHECK(in.size() <= INT_MAX &&
        EVP_CipherInit_ex2(cipher.get(), nullptr, Unsigned(key.bytes()), Unsigned(nonce),
                           encrypting ? 1 : 0, nullptr) == 1 &&
        update(nullptr, context) && update(Writable(out), in));
  return cipher.get();
}

bool EndCrypt(EVP_CIPHER_CTX* cipher) {
  unsigned char nothing = 0;
  int count = 0;
  return EVP_CipherFinal_ex(cipher, &nothing, &count) == 1;
}

}  // namespace

Key Key::Random() {
  Key key;
  CHECK(RAND_priv_bytes(Writable(key.bytes_.data()), kSize) == 1);
  return key;
}

absl::StatusOr<Key> Key::From(std::string_view bytes) {
  if (bytes.size() != kSize) return absl::DataLossError("a key has the wrong length");
  Key key;
  bytes.copy(key.bytes_.data(), kSize);
  return key;
}

Key Key::Derive(std::string_view message) const {
  EVP_MAC_CTX* hmac = HmacContext();
  Key derived;
  size_t length = 0;
  CHECK(EVP_MAC_init(hmac, Unsigned(bytes()), kSize, nullptr) == 1 &&
        EVP_MAC_update(hmac, Unsigned(message), message.size()) == 1 &&
        EVP_MAC_final(hmac, Writable(derived.bytes_.data()), &length, kSize) == 1);
  return derived;
}

bool Key::Equals(std::string_view other) const {
  return other.size() == kSize && CRYPTO_memcmp(other.data(), bytes_.data(), kSize) == 0;
}

std::string Key::Encrypt(std::string_view plain, std::string_view context) const {
  std::string encrypted(plain.size() + kEncryptionOverhead, '\0');
  CHECK(RAND_bytes(Writable(encrypted.data()), kNonceBytes) == 1);
  EVP_CIPHER_CTX* cipher =
      Crypt(*this, /*encrypting=*/true, encrypted, context, plain, encrypted.data() + kNonceBytes);
  CHECK(EndCrypt(cipher) && EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, kTagBytes,
                                                &encrypted[encrypted.size() - kTagBytes]) == 1);
  return encrypted;
}

absl::StatusOr<Buffer> Key::Decrypt(std::string_view encrypted, std::string_view context) const {
  if (encrypted.size() < kEncryptionOverhead) return absl::DataLossError("it is cut short");
  Buffer plain(encrypted.size() - kEncryptionOverhead);
  EVP_CIPHER_CTX* cipher = Crypt(*this, /*encrypting=*/false, encrypted, context,
                                 encrypted.substr(kNonceBytes, plain.size()), plain.data());
  std::array<char, kTagBytes> tag{};
  encrypted.copy(tag.data(), kTagBytes, encrypted.size() - kTagBytes);
  CHECK(EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, kTagBytes, tag.data()) == 1);
  if (EndCrypt(cipher)) return plain;
  return absl::DataLossError("it has been altered, or was encrypted with another key");
}

absl::StatusOr<Key> Key::DecryptKey(std::string_view encrypted, std::string_view context) const {
  ASSIGN_OR_RETURN(const Buffer plain, Decrypt(encrypted, context));
  return From(plain.view());
}

}  // namespace evenfs
