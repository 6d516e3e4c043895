#include "common/crypto/token.h"

#include "absl/strings/escaping.h"
#include "common/base/status.h"
#include "common/crypto/certificate.h"
#include "common/io/crc32c.h"
#include "common/text/text.h"

namespace evenfs {

absl::StatusOr<Token> Token::Parse(std::string_view text) {
  const std::string normal = Normalize(text);
  if (!normal.starts_with(kPrefix)) {
    return Error(Code::kFailedPrecondition, "it is not a token, which starts with {}", kPrefix);
  }
  const std::string bytes =
      absl::HexStringToBytes(normal.substr(kPrefix.size(), 2 * (kPinBytes + Key::kSize)));
  if (bytes.size() == kPinBytes + Key::kSize) {
    Token token{bytes.substr(0, kPinBytes), *Key::From(bytes.substr(kPinBytes))};
    if (token.ToString() == normal) return token;
  }
  return absl::FailedPreconditionError("the token is cut short or mistyped");
}

std::string Token::ToString() const {
  const std::string bytes = pin + std::string(secret.bytes());
  return fmt::format("{}{}{:08x}", kPrefix, absl::BytesToHexString(bytes), Crc32c(bytes));
}

std::string Token::PublicKey() const { return PublicKeyOf(seed()); }

std::string TokenId(std::string_view public_key) {
  return absl::BytesToHexString(std::string(public_key.substr(0, 6)));
}

}  // namespace evenfs
