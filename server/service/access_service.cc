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
  registry_.AwaitAccessList(authority_->access_control());
  *response.mutable_token() = DescribeToken(*metadata_.Snapshot(), token);
  response.set_pin(authority_->pin());
  response.set_marked_confined(token.access().scope() != 0 && metadata_.volume().encrypted() &&
                               metadata_.features().Get().Has(kFramesFeature));
  if (request.role() == pb::ROLE_ADMIN)
    response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status AccessService::RevokeToken(const rpc::Call& call,
                                        const pb::RevokeTokenRequest& request,
                                        pb::RevokeTokenResponse& response) {
  if (authority_ == nullptr) return NoAuthority();
  ASSIGN_OR_RETURN(const pb::TokenRecord token, authority_->RevokeToken(request.token()));
  registry_.AwaitAccessList(authority_->access_control());
  *response.mutable_token() = DescribeToken(*metadata_.Snapshot(), token);
  response.set_backup_problem(Message(backup_writer_.AwaitLatest(call.cancelled())));
  return absl::OkStatus();
}

absl::Status AccessService::ListTokens(const rpc::Call& /*call*/,
                                       const pb::ListTokensRequest& /*request*/,
                                       pb::ListTokensResponse& response) {
  if (authority_ == nullptr) return NoAuthority();
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const auto tokens, ReadTokens(*reader));
  for (const pb::TokenRecord& token : tokens)
    *response.add_tokens() = DescribeToken(*reader, token);
  return absl::OkStatus();
}

absl::Status AccessService::SetWrappedKey(const rpc::Call& call,
                                          const pb::SetWrappedKeyRequest& request,
                                          pb::SetWrappedKeyResponse& response) {
  RETURN_IF_ERROR(metadata_.Commit(
      [&](Transaction& transaction) { return server::SetWrappedKey(transaction, request); }));
  // The backup's earlier parts hold the key wrapped under the old key file. A new checkpoint lets
  // them be deleted.
  absl::Status backed_up = backup_writer_.AwaitLatest(call.cancelled());
  if (backed_up.ok()) backed_up = backup_writer_.AwaitNewCheckpoint(call.cancelled());
  response.set_backup_problem(Message(backed_up));
  return absl::OkStatus();
}

}  // namespace evenfs::server
