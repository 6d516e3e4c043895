#pragma once

#include <optional>

#include "absl/time/time.h"
#include "proto/access.pb.h"

namespace evenfs::server {

struct AuthorityOptions {
  // The operator's own. Later it may only be a new certificate for the same key.
  std::optional<pb::CertificateAuthority> brought;
  absl::Duration certificate_lifetime = absl::Hours(30 * 24);  // They are renewed half-way.
  bool new_admin_token = false;
};

}  // namespace evenfs::server
