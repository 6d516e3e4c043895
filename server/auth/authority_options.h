#pragma once

#include <optional>

#include "absl/time/time.h"
#include "proto/access.pb.h"

namespace evenfs::server {

struct AuthorityOptions {
  // An authority that the operator supplies. Once the volume has an authority, this may only be a
  // new certificate for the same key.
  std::optional<pb::CertificateAuthority> brought;
  // Certificates are renewed half-way through their lifetime.
  absl::Duration certificate_lifetime = absl::Hours(30 * 24);
  bool new_admin_token = false;
  bool has_owner_token = false;  // See Authority::owner_token.
};

}  // namespace evenfs::server
