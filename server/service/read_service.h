#pragma once

#include "common/rpc/method.h"
#include "proto/mount.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Answers a mount's reads of directory entries, attributes and recipes. Thread-safe.
class ReadService {
 public:
  explicit ReadService(const Metadata& metadata) : metadata_(metadata) {}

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

  const Metadata& metadata_;
};

}  // namespace evenfs::server
