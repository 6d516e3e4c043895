#pragma once

#include "server/store/transaction.h"

namespace evenfs::server {

// Stores the record of a shared snapshot whose `tree` is in the store. It gives the snapshot new
// inode numbers, and fills in its totals.
absl::Status AddSharedSnapshot(Transaction& transaction, pb::Snapshot& snapshot);

// Deletes the record. The blocks that only this snapshot has are deleted later.
absl::Status RemoveSharedSnapshot(Transaction& transaction, const pb::Snapshot& snapshot);

}  // namespace evenfs::server
