// Tracks changes that a mount accepted but will never commit.
//
// The writer was told that these changes succeeded, so their loss must not go unnoticed. Salvage
// (salvage.h) renames their segments within the journal's directory, and writes a note with the
// reason and a list of the affected paths. These files stay until the user discards them, so the
// data can still be extracted (inspection.h).
//
// Until `evenfs sync` has reported the loss, fsync fails for the affected files and for any
// directory, and the affected files cannot be renamed or linked. Whether a loss has been reported
// is stored in its note, so a restart of the mount does not hide it.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "client/journal/file_tracker.h"
#include "common/io/disk.h"

namespace evenfs::client {

// The segments that one salvage set aside, with their note.
struct SetAside {
  pb::SetAsideNote note;
  std::vector<Path> segments;  // In the order of the journal.
  uint64_t bytes = 0;
};

// Returns a one-line message that lists the first few files and tells the user what to do.
std::string DescribeSetAside(const pb::SetAsideNote& note, const Path& state_directory);

// Reads and writes the set-aside files in one journal's directory. Another process may use those
// files at the same time.
class SetAsideFiles {
 public:
  SetAsideFiles(Disk& disk, Path directory) : disk_(disk), directory_(std::move(directory)) {}

  // Returns everything that is set aside, oldest first. If a note is missing or damaged, the result
  // has a generic one in its place.
  absl::StatusOr<std::vector<SetAside>> List() const;
  // Returns the paths of the affected files, or none if they were not recorded.
  absl::StatusOr<FilePaths> ReadPaths(const std::string& id) const;

  Path SegmentPath(uint64_t batch, const std::string& id) const;
  // Write stores the list of paths and the note, after filling in the note's file count and first
  // paths. WriteNote stores only the note. Both are durable on return.
  absl::Status Write(const FilePaths& files, pb::SetAsideNote& note) const;
  absl::Status WriteNote(const pb::SetAsideNote& note) const;
  absl::Status Remove(const std::string& id) const;

 private:
  Path PathOf(const std::string& id, std::string_view kind) const;

  Disk& disk_;
  const Path directory_;
};

// A running mount's list of what has been set aside, and of which losses have been reported to the
// user. Thread-safe.
class SetAsideList {
 public:
  // Reads the notes in a journal's `directory`. Call it once, before the list is shared or added
  // to. A client without a journal never calls it, and its list stays empty.
  absl::Status Load(Disk& disk, const Path& directory);
  void Add(const pb::SetAsideNote& note, const std::set<InodeId>& inodes);

  // Returns the notes that the user has not discarded, oldest first.
  std::vector<pb::SetAsideNote> List();
  // Fails with DataLoss if any loss has not been reported.
  absl::Status CheckReported();
  // Fails with DataLoss if `file` has lost a change since the last report.
  absl::Status CheckFile(InodeId file) const;
  // Call this when a file is truncated to zero, after which its lost changes no longer matter.
  void ForgetFile(InodeId file);
  // Returns what CheckReported would, and marks every loss as reported.
  absl::Status Report();

 private:
  void DropDiscarded() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status DescribeUnreported() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  std::optional<SetAsideFiles> files_;
  Path state_directory_;
  mutable absl::Mutex mutex_;
  std::vector<pb::SetAsideNote> notes_ ABSL_GUARDED_BY(mutex_);
  std::set<InodeId> inodes_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
