#pragma once

#include "common/rpc/method.h"
#include "server/auth/authority.h"
#include "server/core.h"

namespace evenfs::server {

// Answers `evenfs token` and `evenfs key`. Thread-safe.
class AccessService {
 public:
  // Without TLS, `authority` is null.
  AccessService(Core& core, Authority* authority) : core_(core), authority_(authority) {}

  // The service must outlive their use.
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

  Core& core_;
  Authority* const authority_;
};

}  // namespace evenfs::server
