#pragma once

#include "common/crypto/key.h"

namespace evenfs {

// The credentials for calling a volume. The volume recognises `secret` by a public key derived from
// it, and the caller recognises the volume by `pin`. The secret itself is never sent.
struct Token {
  static constexpr size_t kPinBytes = 16;
  static constexpr std::string_view kPrefix = "evenfs1_";

  // Ignores letter case, a byte-order mark and surrounding white space. Errors never quote `text`.
  static absl::StatusOr<Token> Parse(std::string_view text);
  std::string ToString() const;

  // Returns the seed of the Ed25519 key with which the token's holder authenticates.
  Key seed() const { return secret.Derive("identity"); }
  std::string PublicKey() const;
  // Returns the key that encrypts an admin token's copy of the master key.
  Key recovery_key() const { return secret.Derive("recovery"); }

  std::string pin;
  Key secret;
};

// Returns the id that `token list` shows for the token with this public key. The id is not secret.
std::string TokenId(std::string_view public_key);

}  // namespace evenfs
