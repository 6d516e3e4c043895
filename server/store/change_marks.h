#pragma once

#include "server/store/transaction.h"

namespace evenfs::server {

// Change marks let a snapshot pass over whatever has not changed since an earlier one.
//
// Each shared snapshot begins with a commit that raises `snapshots_begun`, and takes the new value
// as its number. From then on every entry that is made gets that value as `made`. Every entry whose
// inode changes gets it as `changed`, and so do the entries of all the directories above. An entry
// whose `changed` is less than a snapshot's number is therefore as that snapshot saw it, with all
// that is below it. If only its `made` is less, it still leads to the same inode.
//
// A file that has several names, before and after a change, marks none of them, because there may
// be millions. A snapshot reads every such file again.
//
// A missing mark would leave a change out of the next snapshot. So the marks are not left to those
// who make the changes: Metadata derives them from the keys of every transaction.
absl::Status AddChangeMarks(Transaction& transaction);

}  // namespace evenfs::server
