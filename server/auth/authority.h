#pragma once

#include "common/base/cautious_clock.h"
#include "common/io/disk.h"
#include "common/rpc/access_control.h"
#include "proto/admin.pb.h"
#include "server/auth/authority_options.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// A volume's certificate authority, and the keeper of its tokens. Thread-safe.
class Authority {
 public:
  // If the volume has none yet, makes it, and writes admin.token in `directory`.
  static absl::StatusOr<std::unique_ptr<Authority>> Open(Metadata& metadata, const Path& directory,
                                                         const AuthorityOptions& options);

  // The server's own.
  const rpc::Gate& gate() const { return gate_; }

  // For a node that has shown this public key.
  pb::Clearance Clear(std::string_view public_key) const;

  // Has all certificates renewed if the clock has stepped ahead, because to a process that has
  // started since, they may have expired. It is cheap, and must be called every few seconds.
  absl::Status FollowClock();

  // The server's gate knows on return. The nodes follow with their next heartbeats.
  absl::StatusOr<pb::TokenRecord> CreateToken(const pb::CreateTokenRequest& request);
  absl::StatusOr<pb::TokenRecord> RevokeToken(const std::string& which);

 private:
  Authority(Metadata& metadata, const Key& master_key, Signer signer, absl::Duration lifetime);
  absl::Status WriteAdminToken(const Path& path);
  absl::Status Publish();
  std::string OwnCertificates();

  Metadata& metadata_;
  const Key master_key_;
  const Signer signer_;
  const absl::Duration lifetime_;
  rpc::Gate gate_;

  mutable absl::Mutex mutex_;
  pb::Admissions admissions_ ABSL_GUARDED_BY(mutex_);
  // The latest date that it may be, less the monotonic clock.
  absl::Duration clock_offset_ ABSL_GUARDED_BY(mutex_) = CautiousNow().latest - MonotonicNow();
  std::string certificates_ ABSL_GUARDED_BY(mutex_);
  absl::Time renewal_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::server
