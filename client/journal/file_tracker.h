#pragma once

#include <functional>
#include <map>
#include <set>

#include "absl/container/flat_hash_map.h"
#include "client/batch/change_set.h"

namespace evenfs::client {

// Returns the committed path of each inode, relative to the mount's root. An unknown path is empty.
using PathFinder = std::function<std::vector<std::string>(const std::vector<InodeId>&)>;

using FilePaths = std::map<InodeId, std::string>;

// Works out from a journal's records which files they change, the paths of those files, and which
// of them have lost a change to damage. The caller must pass records and damage in journal order.
class FileTracker {
 public:
  void See(const pb::JournalRecord& record);
  // Notes a damaged stretch. `unchecked` is the unverified content of its first record, or null if
  // that cannot be parsed.
  void SeeDamage(const pb::JournalRecord* unchecked);
  // Marks as damaged the files whose changes are in `changes` but were not seen. `changes` is the
  // in-memory form of the segment that was just read, from before it was damaged.
  void Compare(const ChangeSet& changes);

  const std::set<InodeId>& damaged() const { return damaged_; }
  // Whether the damage may have affected files that damaged() does not list.
  bool incomplete() const { return incomplete_; }

  // Returns the paths of the `further` inodes and of every inode that the records change, except
  // directories in which only entries changed. Each path uses the last name that the records give
  // the file. Where a path is unknown, the inode number takes its place.
  FilePaths NameFiles(const std::set<InodeId>& further, const PathFinder& find_paths) const;

 private:
  void NoteNames(const pb::JournalRecord& record);

  std::set<InodeId> files_;
  absl::flat_hash_map<InodeId, EntryKey> names_;
  absl::flat_hash_map<InodeId, uint64_t> generations_;
  InodeId last_written_ = kNoInode;  // The file that the last record wrote, if any.
  std::set<InodeId> damaged_;
  bool incomplete_ = false;
};

}  // namespace evenfs::client
