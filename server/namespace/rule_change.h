#pragma once

#include "server/namespace/inherited_rules.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Changes a directory's rules (its quota and pool), and updates the InheritedRules of every inode
// below it, in commits of bounded size. No mount may hold a lease meanwhile. If the work is
// interrupted, the quota root stays marked as unsettled, and its next change finishes the work.
absl::Status ChangeDirectoryRules(
    Metadata& metadata, InodeId directory, const std::function<bool()>& cancelled,
    const std::function<absl::Status(const Reader&, pb::QuotaRoot&)>& change);

}  // namespace evenfs::server
