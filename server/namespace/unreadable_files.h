#pragma once

#include "proto/backup.pb.h"
#include "server/chunks/chunk_index.h"

namespace evenfs::server {

// A backup may skip an unchanged file only if it could deduplicate against every chunk of it.
// Otherwise it stores the file again, which also heals the older copies. `up` is the nodes that
// are up.

// Reads every stripe's record, but no recipes.
absl::StatusOr<bool> HasUnreadableStripe(const Reader& reader, const NodeSet& up);

absl::Status FindUnreadableFiles(const Reader& reader, Scope scope, const NodeSet& up,
                                 const pb::FindUnreadableRequest& request,
                                 pb::FindUnreadableResponse& response);

}  // namespace evenfs::server
