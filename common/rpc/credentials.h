#pragma once

#include <memory>
#include <string>

#include "common/crypto/certificate.h"
#include "common/crypto/token.h"

namespace evenfs::rpc {

// A token in the form that TLS needs.
struct Credentials {
  explicit Credentials(Token given)
      : token(std::move(given)),
        pin(token.pin),
        public_key(token.PublicKey()),
        private_key(PrivateKeyOf(token.seed())),
        certificate(SelfSignedCertificate(token.seed())) {}

  Token token;
  std::string pin;
  std::string public_key;
  std::string private_key;
  // A self-signed certificate for making calls. A process that serves calls also has a certificate
  // from the authority.
  std::string certificate;
};

// Null means that TCP is used without TLS. Unix sockets never use TLS.
using SharedCredentials = std::shared_ptr<const Credentials>;

}  // namespace evenfs::rpc
