#pragma once

#include <map>

#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// One transaction's changes to the number of inodes and their logical bytes, in the ledger and in
// each realm.
class Totals {
 public:
  explicit Totals(Transaction& transaction) : transaction_(transaction) {}

  // Counts an inode in, or with -1 out.
  void Count(const pb::Attributes& inode, int64_t sign);
  // For a realm that has come to lie within another.
  void Move(const pb::Realm& realm, InodeId parent);
  // Deletes its record, once all else has been counted.
  void End(InodeId realm) { ended_.push_back(realm); }

  // Puts all this into the transaction. It is the last call.
  absl::Status Flush();

 private:
  struct Change {
    uint64_t bytes = 0;  // Both wrap around for less.
    uint64_t files = 0;
  };

  // To the realm and all around it. One that is gone is passed over.
  absl::Status Apply(InodeId realm, Change change);

  Transaction& transaction_;
  std::map<InodeId, Change> changes_;
  std::vector<InodeId> ended_;
};

}  // namespace evenfs::server
