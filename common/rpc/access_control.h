#pragma once

#include <functional>
#include <optional>

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/rpc/credentials.h"

namespace evenfs::rpc {

// Who is calling. Without TLS it is the volume's owner, who has no role and may do anything.
struct Caller {
  bool is_mount() const { return role == pb::ROLE_MOUNT || role == pb::ROLE_READER; }
  bool is_confined() const { return scope != Scope{}; }

  pb::Role role = pb::ROLE_UNSPECIFIED;
  Scope scope{};
  std::string key;
  Key grant_key;  // For this caller's grants. The server and the nodes have it, and it does not.
};

// "admin", "node", "mount", "read-only mount" or "server".
std::string_view RoleName(pb::Role role);

// What a listener needs for TLS: who it is, and whom it admits. Thread-safe.
class Gate {
 public:
  // `certificates` gives the latest from the authority. It admits nobody yet.
  Gate(SharedCredentials credentials, std::function<std::string()> certificates)
      : credentials_(std::move(credentials)), certificates_(std::move(certificates)) {}

  const SharedCredentials& credentials() const { return credentials_; }
  std::string Certificates() const { return certificates_(); }

  void Admit(const pb::Admissions& admissions);
  uint64_t version() const;
  // After that monotonic time a token may have been revoked unheard, and only admins and the server
  // get in.
  void TrustUntil(absl::Time time);

  // For a caller that has proved to have this public key. `now` is monotonic, and tokens expire by
  // the `date`.
  absl::StatusOr<Caller> Identify(const std::string& key, absl::Time now, absl::Time date) const;

 private:
  const SharedCredentials credentials_;
  const std::function<std::string()> certificates_;

  mutable absl::Mutex mutex_;
  absl::flat_hash_map<std::string, pb::Admission> admitted_ ABSL_GUARDED_BY(mutex_);
  std::optional<Key> grant_key_ ABSL_GUARDED_BY(mutex_);
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time trusted_until_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::rpc
