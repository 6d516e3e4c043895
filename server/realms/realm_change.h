#pragma once

#include "server/edit/realm_label.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Changes a directory's rules, and tells every inode below it, in bounded commits. No mount may
// hold a lease meanwhile. If it is cut short, the realm is left unsettled, and any later change
// finishes the work.
absl::Status ChangeRealm(Metadata& metadata, InodeId directory,
                         const std::function<bool()>& cancelled,
                         const std::function<absl::Status(const Reader&, pb::Realm&)>& change);

}  // namespace evenfs::server
