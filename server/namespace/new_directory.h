#pragma once

#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// The caller of these must hold an exclusive lease on the directory that they change.

// Gives the directory the times that a change to its entries does.
void TouchDirectory(pb::Attributes& directory);

// Adds an empty directory that belongs to the owner of `parent`, which must lack the name.
absl::StatusOr<pb::InodeRecord> AddDirectory(Transaction& transaction, InodeId parent,
                                             const std::string& name, uint32_t permissions);

}  // namespace evenfs::server
