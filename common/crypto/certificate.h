// X.509. Keys and certificates are in PEM, but for public keys, which are Ed25519's 32 bytes.
#pragma once

#include "absl/time/time.h"
#include "common/crypto/key.h"
#include "proto/access.pb.h"

namespace evenfs {

std::string PublicKeyOf(const Key& seed);
std::string PrivateKeyOf(const Key& seed);
// It only carries the key, by which a volume knows its callers.
std::string SelfSignedCertificate(const Key& seed);
// Of the first certificate.
absl::StatusOr<std::string> PublicKeyIn(std::string_view certificates);

// Signs the certificates of a volume's server and nodes. Immutable, and so thread-safe.
class Signer {
 public:
  static pb::CertificateAuthority MakeAuthority(const std::string& volume);

  // Fails, with the reason, unless the authority's key and certificate can sign now.
  static absl::StatusOr<Signer> Open(const pb::CertificateAuthority& authority, std::string volume);

  // Stands for the authority's key and the volume together, as volumes may share an authority.
  const std::string& pin() const { return pin_; }

  // A certificate for a server or a node, and then the authority's.
  std::string Certify(std::string_view public_key, pb::Role role, absl::Time until) const;

 private:
  Signer() = default;

  pb::CertificateAuthority authority_;
  std::string volume_;
  std::string pin_;
};

// Fails with Unauthenticated unless `certificates` came from Certify of a signer with this pin, for
// this role, and have not expired. A recent step of the clock does not expire them. The message
// has no colon.
absl::Status VerifyCertificates(std::string_view certificates, std::string_view pin, pb::Role role);

}  // namespace evenfs
