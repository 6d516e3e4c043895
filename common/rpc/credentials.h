#pragma once

#include <memory>
#include <string>

#include "common/crypto/certificate.h"
#include "common/crypto/token.h"

namespace evenfs::rpc {

// A token in the form that TLS needs.
struct Credentials {
  explicit Credentials(const Token& token)
      : pin(token.pin),
        public_key(token.PublicKey()),
        private_key(PrivateKeyOf(token.seed())),
        certificate(SelfSignedCertificate(token.seed())) {}

  std::string pin;
  std::string public_key;
  std::string private_key;
  std::string certificate;  // For calling. One that serves has another, from the authority.
};

// Null means that TCP is used without TLS. Unix sockets always are.
using SharedCredentials = std::shared_ptr<const Credentials>;

}  // namespace evenfs::rpc
