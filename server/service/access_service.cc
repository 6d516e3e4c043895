#include "server/service/access_service.h"

#include "server/auth/keyring.h"
#include "server/auth/tokens.h"
#include "server/service/registry_service.h"

namespace evenfs::server {

rpc::Methods AccessService::Methods() {
  return {rpc::Unary(this, &AccessService::CreateToken),
          rpc::Unary(this, &AccessService::RevokeToken),
          rpc::Unary(this, &AccessService::ListTokens),
          rpc::Unary(this, &AccessService::SetWrappedKey)};
}

absl::Status AccessService::CreateToken(const rpc::Call& call,
                                        const pb::CreateTokenRequest& request,
                                        pb::CreateTokenResponse& response) {
  if (authority_ == nullptr) return NoAuthority();
  ASSIGN_OR_RETURN(const pb::TokenRecord token, authority_->CreateToken(request));
  core_.registry.AwaitAdmissions(authority_->gate());
  *response.mutable_token() = DescribeToken(*core_.metadata.Snapshot(), token);
  if (request.role() == pb::ROLE_ADMIN)
    response.set_copy_problem(Message(core_.copier.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status AccessService::RevokeToken(const rpc::Call& call,
                                        const pb::RevokeTokenRequest& request,
                                        pb::RevokeTokenResponse& response) {
  if (authority_ == nullptr) return NoAuthority();
  ASSIGN_OR_RETURN(const pb::TokenRecord token, authority_->RevokeToken(request.token()));
  core_.registry.AwaitAdmissions(authority_->gate());
  *response.mutable_token() = DescribeToken(*core_.metadata.Snapshot(), token);
  response.set_copy_problem(Message(core_.copier.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status AccessService::ListTokens(const rpc::Call& /*call*/,
                                       const pb::ListTokensRequest& /*request*/,
                                       pb::ListTokensResponse& response) {
  if (authority_ == nullptr) return NoAuthority();
  const std::unique_ptr<Reader> reader = core_.metadata.Snapshot();
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(*reader));
  for (const pb::TokenRecord& token : tokens)
    *response.add_tokens() = DescribeToken(*reader, token);
  return absl::OkStatus();
}

absl::Status AccessService::SetWrappedKey(const rpc::Call& call,
                                          const pb::SetWrappedKeyRequest& request,
                                          pb::SetWrappedKeyResponse& response) {
  RETURN_IF_ERROR(core_.metadata.Commit(
      [&](Transaction& transaction) { return server::SetWrappedKey(transaction, request); }));
  // Every earlier part of the copy has the key under the old file, and may now be deleted.
  absl::Status copied = core_.copier.AwaitLatest(call.cancelled());
  if (copied.ok()) copied = core_.copier.Renew(call.cancelled());
  response.set_copy_problem(Message(copied));
  return absl::OkStatus();
}

}  // namespace evenfs::server
