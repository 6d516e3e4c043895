#pragma once

#include "common/rpc/method.h"
#include "server/auth/authority.h"
#include "server/nodes/registry.h"
#include "server/recovery/backup_writer.h"

namespace evenfs::server {

// Answers `evenfs token` and `evenfs key`. Thread-safe.
class AccessService {
 public:
  // Without TLS, `authority` is null.
  AccessService(Metadata& metadata, const Registry& registry, MetadataBackupWriter& backup_writer,
                Authority* authority)
      : metadata_(metadata),
        registry_(registry),
        backup_writer_(backup_writer),
        authority_(authority) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status CreateToken(const rpc::Call& call, const pb::CreateTokenRequest& request,
                           pb::CreateTokenResponse& response);
  absl::Status RevokeToken(const rpc::Call& call, const pb::RevokeTokenRequest& request,
                           pb::RevokeTokenResponse& response);
  absl::Status ListTokens(const rpc::Call& call, const pb::ListTokensRequest& request,
                          pb::ListTokensResponse& response);
  absl::Status SetWrappedKey(const rpc::Call& call, const pb::SetWrappedKeyRequest& request,
                             pb::SetWrappedKeyResponse& response);

  Metadata& metadata_;
  const Registry& registry_;
  MetadataBackupWriter& backup_writer_;
  Authority* const authority_;
};

}  // namespace evenfs::server
