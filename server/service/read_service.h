#pragma once

#include "common/rpc/method.h"
#include "proto/mount.pb.h"
#include "server/maintenance/key_holders.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Answers a mount's reads of directory entries, attributes and recipes. Thread-safe.
class ReadService {
 public:
  ReadService(const Metadata& metadata, const KeyHolders& key_holders)
      : metadata_(metadata), key_holders_(key_holders) {}

  // The service must outlive the use of its methods.
  rpc::Methods Methods();

 private:
  absl::Status GetAttributes(const rpc::Call& call, const pb::GetAttributesRequest& request,
                             pb::GetAttributesResponse& response);
  absl::Status ListDirectory(const rpc::Call& call, const pb::ListDirectoryRequest& request,
                             pb::ListDirectoryResponse& response);
  absl::Status GetRecipes(const rpc::Call& call, const pb::GetRecipesRequest& request,
                          pb::GetRecipesResponse& response);
  absl::Status Seek(const rpc::Call& call, const pb::SeekRequest& request,
                    pb::SeekResponse& response);
  absl::Status FindPaths(const rpc::Call& call, const pb::FindPathsRequest& request,
                         pb::FindPathsResponse& response);
  absl::Status GetQuota(const rpc::Call& call, const pb::GetQuotaRequest& request,
                        pb::GetQuotaResponse& response);
  // Gives a confined caller the means to read the chunks of other scopes that `recipes` has.
  absl::Status AddGrants(const rpc::Caller& caller, const Reader& reader,
                         pb::Recipes& recipes) const;

  const Metadata& metadata_;
  const KeyHolders& key_holders_;
};

}  // namespace evenfs::server
