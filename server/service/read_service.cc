#include "server/service/read_service.h"

#include "common/crypto/chunk_cipher.h"
#include "common/stripe/grants.h"
#include "server/chunks/chunk_records.h"
#include "server/namespace/file_content.h"
#include "server/namespace/listing.h"
#include "server/sessions/quota_usage.h"

namespace evenfs::server {

absl::Status ReadService::AddGrants(const rpc::Caller& caller, const Reader& reader,
                                    pb::Recipes& recipes) const {
  if (!caller.is_confined()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(recipes.stripes()));
  ChunkRecords records(reader);
  for (pb::Recipes::Chunk& chunk : *recipes.mutable_chunks()) {
    if (stripes.at(chunk.location().stripe())->scope() == Raw(caller.scope)) continue;
    chunk.clear_base_fingerprint();
    if (IsLone(chunk.location())) {
      chunk.mutable_grant()->assign(ReadGrant(caller, chunk.location()).bytes());
    } else if (IsEncrypted(chunk.location())) {
      chunk.set_withheld(key_holders_.any() ? pb::WITHHOLDING_BRIEF : pb::WITHHOLDING_AWAITS_KEY);
    } else {
      ASSIGN_OR_RETURN(const StoredChunk resolved, ResolveChunk(chunk, stripes));
      chunk.mutable_grant()->assign(ExtractGrant(caller, resolved).bytes());
      // The mount cannot check what a node extracts against the frame's CRC.
      ASSIGN_OR_RETURN(const ChunkRecord* record, records.Require(resolved.id));
      chunk.mutable_fingerprint()->assign(record->fingerprint.bytes());
    }
  }
  return absl::OkStatus();
}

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
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  RETURN_IF_ERROR(server::ListDirectory(*reader, call.caller().scope, request, response));
  return AddGrants(call.caller(), *reader, *response.mutable_recipes());
}

absl::Status ReadService::GetRecipes(const rpc::Call& call, const pb::GetRecipesRequest& request,
                                     pb::GetRecipesResponse& response) {
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  RETURN_IF_ERROR(server::GetRecipes(*reader, call.caller().scope, request, response));
  return AddGrants(call.caller(), *reader, *response.mutable_recipes());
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
