#pragma once

#include "absl/container/flat_hash_map.h"
#include "backup/observer.h"
#include "backup/ordered_work.h"
#include "backup/save/changes.h"
#include "backup/save/tree_writer.h"

namespace evenfs::backup {

// Carries out a backup's changes. Worker threads read the small files ahead, and the calling thread
// makes all the edits, in order. A source file that fails is reported, and keeps its earlier copy.
// A failure of the volume ends the backup.
class Updater final : public ChangeSink {
 public:
  // With `verify_stored`, an unchanged file is stored again if its copy cannot be read.
  Updater(const StoredTree& tree, bool verify_stored, Observer& observer);

  absl::StatusOr<InodeId> MakeDirectory(DirectoryPair& parent, const std::string& name,
                                        const SourceFile& source) override;
  absl::Status Add(Change change) override;
  absl::Status Drain() override { return work_.Drain(); }

  const Counts& counts() const { return counts_; }

 private:
  // A file with several names, some of which have yet to be met.
  struct Linked {
    InodeId stored{};
    nlink_t names_left = 0;
    timespec ctime{};  // Tells it from a later file that has got the same inode number.
  };
  // The result of one attempt to store a file. `stored` is kNoInode if the source has failed.
  struct Attempt {
    InodeId stored{};
    absl::Status source_failure;
  };

  absl::Status Prepare(std::span<Change> changes) const;
  absl::Status Finish(Change& change);
  absl::Status Remove(const Change& change);
  absl::Status Store(Change& change);
  // Returns true if the change was only another name for a file that is stored already.
  absl::StatusOr<bool> StoreAsLink(const Change& change);
  absl::StatusOr<Attempt> TryToStore(Change& change);
  absl::StatusOr<Attempt> StoreLarge(const Change& change, const SourceFile& source);
  // Fails only if the volume does.
  absl::Status CopyContent(const SourceFile& source, const TreeWriter::Partial& partial,
                           absl::Status& source_failure);

  const StoredTree& tree_;
  const bool verify_stored_;
  Observer& observer_;
  TreeWriter writer_{tree_};
  Counts counts_;
  absl::flat_hash_map<std::pair<dev_t, ino_t>, Linked> linked_;
  OrderedWork<Change> work_;
};

}  // namespace evenfs::backup
