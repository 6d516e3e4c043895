// X.509 certificates. Private keys and certificates are in PEM. A public key is the raw 32 bytes of
// an Ed25519 key.
#pragma once

#include "absl/time/time.h"
#include "common/crypto/key.h"
#include "proto/access.pb.h"

namespace evenfs {

std::string PublicKeyOf(const Key& seed);
std::string PrivateKeyOf(const Key& seed);
// Returns a certificate whose only purpose is to carry the public key of `seed`. A volume
// identifies its callers by that key.
std::string SelfSignedCertificate(const Key& seed);
// Returns the public key of the first certificate in `certificates`.
absl::StatusOr<std::string> PublicKeyIn(std::string_view certificates);

// Signs the certificates of a volume's server and nodes. Immutable, and so thread-safe.
class Signer {
 public:
  static pb::CertificateAuthority MakeAuthority(const std::string& volume);

  // Fails, with the reason, unless the authority's key and certificate can issue valid certificates
  // at the current date.
  static absl::StatusOr<Signer> Open(const pb::CertificateAuthority& authority, std::string volume);

  // Returns a hash of the authority's public key and the volume's id. It includes the volume
  // because several volumes may share an authority.
  const std::string& pin() const { return pin_; }

  // Returns a new certificate for a server or a node, followed by the authority's certificate.
  std::string Certify(std::string_view public_key, pb::Role role, absl::Time until) const;

 private:
  Signer() = default;

  pb::CertificateAuthority authority_;
  std::string volume_;
  std::string pin_;
};

// Fails with Unauthenticated unless `certificates` were issued for `role` by a Signer with this
// `pin`, and have not expired. A recent step of the clock does not make them expire. The error
// message contains no colon.
absl::Status VerifyCertificates(std::string_view certificates, std::string_view pin, pb::Role role);

}  // namespace evenfs
