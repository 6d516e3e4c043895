#pragma once

#include <set>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "client/batch/change_set.h"

namespace evenfs::client {

// Decides which of a journal's records can still be committed when some are lost. The caller must
// pass it every record, in order. It drops a record in two cases:
//  - The record depends on an inode or a directory entry that a dropped record changed.
//  - Something has already been dropped, and the record deletes, renames or overwrites older data.
//    The writer may have relied on the lost data to replace it, so committing the record could
//    destroy the last good version.
class RecordFilter {
 public:
  // Every change to the `lost` inodes is dropped.
  explicit RecordFilter(std::set<InodeId> lost) : affected_(std::move(lost)) {}

  // Returns whether to keep the record. If so, corrects the entry counts of its directories for the
  // records that were dropped.
  bool Keep(pb::JournalRecord& record, uint64_t data_bytes);
  // Drops a record unconditionally.
  void Drop(const pb::JournalRecord& record);
  // Notes that some records at this point cannot be read.
  void NoteGap() { has_lost_ = true; }

  // The inodes that have lost a change.
  const std::set<InodeId>& affected() const { return affected_; }

 private:
  // What the dropped records would have added to a directory.
  struct Miscount {
    int64_t entries = 0;
    int64_t subdirectories = 0;
  };

  bool NeedsDropped(const pb::JournalRecord& record) const;
  bool Destroys(const pb::JournalRecord& record, uint64_t data_bytes) const;

  bool has_lost_ = false;
  std::set<InodeId> affected_;
  std::set<EntryKey, EntryOrder> affected_names_;
  absl::flat_hash_set<InodeId> made_since_;  // Since the first loss.
  absl::flat_hash_map<InodeId, uint64_t> sizes_;
  absl::flat_hash_map<InodeId, Miscount> miscounts_;
};

}  // namespace evenfs::client
