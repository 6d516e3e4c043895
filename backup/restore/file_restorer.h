#pragma once

#include <atomic>

#include "backup/observer.h"
#include "backup/restore/target_directory.h"
#include "backup/stored_tree.h"

namespace evenfs::backup {

// Restores anything but a directory. Errors do not name the file. Thread-safe.
class FileRestorer {
 public:
  FileRestorer(const StoredTree& tree, bool overwrite, Observer& observer)
      : tree_(tree), overwrite_(overwrite), observer_(observer) {}

  // Whether the target has an exact copy already. Fails if something else is there, and may not be
  // overwritten.
  absl::StatusOr<bool> IsPresent(const TargetDirectory& directory, const std::string& name,
                                 const Inode& source) const;
  // If only some attributes cannot be set, it reports that itself, and succeeds.
  absl::Status Restore(const TargetDirectory& directory, const std::string& name, Inode source);
  // Makes the entry another name for the entry `first_name` of `first_directory`. Returns false if
  // it is that already.
  absl::StatusOr<bool> Link(const TargetDirectory& directory, const std::string& name,
                            const Descriptor& first_directory, const std::string& first_name) const;

  uint64_t fetched_bytes() const { return fetched_bytes_; }

 private:
  // These two make the temporary entry, and return it open.
  absl::StatusOr<Descriptor> WriteRegular(const TargetDirectory& directory,
                                          const std::string& temporary, Inode& source);
  static absl::StatusOr<Descriptor> MakeSpecial(const TargetDirectory& directory,
                                                const std::string& temporary, const Inode& source);

  const StoredTree& tree_;
  const bool overwrite_;
  Observer& observer_;
  std::atomic<uint64_t> fetched_bytes_ = 0;
};

}  // namespace evenfs::backup
