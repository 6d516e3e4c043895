#pragma once

#include "common/crypto/key.h"

namespace evenfs {

// All that is needed to call a volume: a secret that the volume knows by its public key, and a pin
// by which to know the volume. The secret itself is never sent.
struct Token {
  static constexpr size_t kPinBytes = 16;
  static constexpr std::string_view kPrefix = "evenfs1_";

  // Letter case, a byte-order mark and white space around it do not matter. No error quotes `text`.
  static absl::StatusOr<Token> Parse(std::string_view text);
  std::string ToString() const;

  // Of the Ed25519 key with which its holder proves who it is.
  Key seed() const { return secret.Derive("identity"); }
  std::string PublicKey() const;
  // What an admin token's copy of the master key is sealed with.
  Key recovery_key() const { return secret.Derive("recovery"); }

  std::string pin;
  Key secret;
};

// What `token list` calls the token with this public key. It is no secret.
std::string TokenId(std::string_view public_key);

}  // namespace evenfs
