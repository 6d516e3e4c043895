#include "server/service/read_service.h"

#include "absl/container/flat_hash_set.h"
#include "common/stripe/grants.h"
#include "server/namespace/file_content.h"
#include "server/namespace/listing.h"
#include "server/sessions/quota_usage.h"

namespace evenfs::server {
namespace {

void AddGrants(const rpc::Caller& caller, pb::Recipes& recipes) {
  if (!caller.is_confined()) return;
  absl::flat_hash_set<uint64_t> foreign;
  for (const pb::Stripe& stripe : recipes.stripes()) {
    if (stripe.scope() != Raw(caller.scope)) foreign.insert(stripe.id());
  }
  for (pb::Recipes::Chunk& chunk : *recipes.mutable_chunks()) {
    if (foreign.contains(chunk.location().stripe()))
      chunk.mutable_grant()->assign(ReadGrant(caller, chunk.location()).bytes());
  }
}

}  // namespace

rpc::Methods ReadService::Methods() {
  return {
      rpc::Unary(this, &ReadService::GetAttributes), rpc::Unary(this, &ReadService::ListDirectory),
      rpc::Unary(this, &ReadService::GetRecipes),    rpc::Unary(this, &ReadService::Seek),
      rpc::Unary(this, &ReadService::FindPaths),     rpc::Unary(this, &ReadService::GetQuota)};
}

absl::Status ReadService::GetAttributes(const rpc::Call& call,
                                        const pb::GetAttributesRequest& request,
                                        pb::GetAttributesResponse& response) {
  return server::GetAttributes(*metadata_.Snapshot(), call.caller().scope, request, response);
}

absl::Status ReadService::ListDirectory(const rpc::Call& call,
                                        const pb::ListDirectoryRequest& request,
                                        pb::ListDirectoryResponse& response) {
  RETURN_IF_ERROR(
      server::ListDirectory(*metadata_.Snapshot(), call.caller().scope, request, response));
  AddGrants(call.caller(), *response.mutable_recipes());
  return absl::OkStatus();
}

absl::Status ReadService::GetRecipes(const rpc::Call& call, const pb::GetRecipesRequest& request,
                                     pb::GetRecipesResponse& response) {
  RETURN_IF_ERROR(
      server::GetRecipes(*metadata_.Snapshot(), call.caller().scope, request, response));
  AddGrants(call.caller(), *response.mutable_recipes());
  return absl::OkStatus();
}

absl::Status ReadService::Seek(const rpc::Call& call, const pb::SeekRequest& request,
                               pb::SeekResponse& response) {
  return server::Seek(*metadata_.Snapshot(), call.caller().scope, request, response);
}

absl::Status ReadService::FindPaths(const rpc::Call& call, const pb::FindPathsRequest& request,
                                    pb::FindPathsResponse& response) {
  return server::FindPaths(*metadata_.Snapshot(), call.caller().scope, request, response);
}

absl::Status ReadService::GetQuota(const rpc::Call& call, const pb::GetQuotaRequest& request,
                                   pb::GetQuotaResponse& response) {
  return server::GetQuota(*metadata_.Snapshot(), call.caller().scope, request, response);
}

}  // namespace evenfs::server
