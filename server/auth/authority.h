#pragma once

#include "common/base/cautious_clock.h"
#include "common/io/disk.h"
#include "common/rpc/access_control.h"
#include "proto/admin.pb.h"
#include "server/auth/authority_options.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// A volume's certificate authority, which also manages its tokens. Thread-safe.
class Authority {
 public:
  // If the volume has no authority yet, creates one, and writes admin.token in `directory`.
  static absl::StatusOr<std::unique_ptr<Authority>> Open(Metadata& metadata, const Path& directory,
                                                         const AuthorityOptions& options);

  // The access control for calls to this server.
  const rpc::AccessControl& access_control() const { return access_control_; }

  const std::string& pin() const { return access_control_.credentials()->pin; }
  // An admin's token for the nodes and the mounts on the machine of `evenfs up`. It is derived from
  // the master key, so there is no file of it to lose, and it cannot be revoked by mistake.
  const std::optional<Token>& owner_token() const { return owner_token_; }

  // Issues a certificate and the access list to a node that has proved that it holds this key.
  pb::NodeCredentials IssueCredentials(std::string_view public_key) const;

  // Has all certificates renewed if the clock has stepped forward, because a process that started
  // after the step may see them as expired. This is cheap, and must be called every few seconds.
  absl::Status FollowClock();

  // Both take effect on this server before they return, and on each node at its next heartbeat.
  // `prepare`, if given, runs first in the commit that adds the token.
  absl::StatusOr<pb::TokenRecord> CreateToken(
      const pb::CreateTokenRequest& request,
      const std::function<absl::Status(Transaction&)>& prepare = nullptr);
  absl::StatusOr<pb::TokenRecord> RevokeToken(const std::string& which);

 private:
  Authority(Metadata& metadata, const Key& master_key, Signer signer,
            const AuthorityOptions& options);
  absl::Status WriteAdminToken(const Path& path);
  absl::Status Publish();
  std::string OwnCertificates();

  Metadata& metadata_;
  const Key master_key_;
  const Signer signer_;
  const absl::Duration lifetime_;
  const std::optional<Token> owner_token_;
  rpc::AccessControl access_control_;

  mutable absl::Mutex mutex_;
  pb::AccessList access_list_ ABSL_GUARDED_BY(mutex_);
  // The latest possible date minus the monotonic clock. A jump in this reveals a clock step.
  absl::Duration clock_offset_ ABSL_GUARDED_BY(mutex_) = CautiousNow().latest - MonotonicNow();
  std::string certificates_ ABSL_GUARDED_BY(mutex_);
  absl::Time renewal_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
};

}  // namespace evenfs::server
