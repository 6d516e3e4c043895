#pragma once

#include <functional>
#include <optional>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/rpc/credentials.h"

namespace evenfs::rpc {

// The identity of a caller. Without TLS the caller is taken to be the volume's owner, who has no
// role and may do anything.
struct Caller {
  bool is_mount() const { return role == pb::ROLE_MOUNT || role == pb::ROLE_READER; }
  bool is_confined() const { return scope != Scope{}; }

  pb::Role role = pb::ROLE_UNSPECIFIED;
  Scope scope{};
  // The public key of the caller's token.
  std::string key;
  // The key that makes and checks this caller's grants. The server and the nodes know it, and the
  // caller does not.
  Key grant_key;
};

// Returns "admin", "node", "mount", "read-only mount" or "server".
std::string_view RoleName(pb::Role role);

// Holds what a listener needs for TLS: its own credentials, and the list of callers that it admits.
// Thread-safe.
class AccessControl {
 public:
  // `certificates` returns the listener's latest certificates from the authority. No caller is
  // admitted until Admit has been called.
  AccessControl(SharedCredentials credentials, std::function<std::string()> certificates)
      : credentials_(std::move(credentials)), certificates_(std::move(certificates)) {}

  const SharedCredentials& credentials() const { return credentials_; }
  std::string Certificates() const { return certificates_(); }

  // Replaces the list of admitted callers.
  void Admit(const pb::AccessList& access_list);
  uint64_t version() const;
  // Sets the monotonic time until which the list is trusted. After that time a token may have been
  // revoked without this process hearing of it, so only admins and the server are admitted.
  void TrustUntil(absl::Time time);

  // Looks up a caller that has proved that it owns the public key `key`. `now` is the monotonic
  // time, and `date` is the wall time by which tokens expire. Fails with Unauthenticated if the
  // token is unknown or has expired, and with Unavailable if the list is no longer trusted.
  absl::StatusOr<Caller> Identify(const std::string& key, absl::Time now, absl::Time date) const;

 private:
  const SharedCredentials credentials_;
  const std::function<std::string()> certificates_;

  mutable absl::Mutex mutex_;
  absl::flat_hash_map<std::string, pb::AccessEntry> admitted_ ABSL_GUARDED_BY(mutex_);
  std::optional<Key> grant_key_ ABSL_GUARDED_BY(mutex_);
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time trusted_until_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::rpc
