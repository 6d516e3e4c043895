#pragma once

#include <map>

#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Tracks one transaction's changes to the number of inodes and their logical bytes, both in the
// volume counters and in each quota root.
class Totals {
 public:
  explicit Totals(Transaction& transaction) : transaction_(transaction) {}

  // Adds an inode to the totals, or subtracts it if `sign` is -1.
  void Count(const pb::Attributes& inode, int64_t sign);
  // Moves a quota root's usage from its old parent to the quota root `parent`.
  void Move(const pb::QuotaRoot& quota_root, InodeId parent);
  // Has Flush delete the quota root's record, after everything else has been counted.
  void End(InodeId quota_root) { ended_.push_back(quota_root); }

  // Writes the buffered changes to the transaction. This must be the last call.
  absl::Status Flush();

 private:
  struct Change {
    uint64_t bytes = 0;  // Both fields represent a decrease by wrapping around.
    uint64_t files = 0;
  };

  // Applies the change to the quota root and all that enclose it. Stops at one that has been
  // deleted.
  absl::Status Apply(InodeId quota_root, Change change);

  Transaction& transaction_;
  std::map<InodeId, Change> changes_;
  std::vector<InodeId> ended_;
};

}  // namespace evenfs::server
