// Answers a mount's questions about the content of files, within the mount's scope.
#pragma once

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

absl::Status GetRecipes(const Reader& reader, Scope scope, const pb::GetRecipesRequest& request,
                        pb::GetRecipesResponse& response);

absl::Status Seek(const Reader& reader, Scope scope, const pb::SeekRequest& request,
                  pb::SeekResponse& response);

}  // namespace evenfs::server
