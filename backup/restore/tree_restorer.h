#pragma once

#include <map>
#include <memory>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "backup/ordered_work.h"
#include "backup/restore/file_restorer.h"
#include "backup/restore/writeback.h"
#include "common/text/patterns.h"

namespace evenfs::backup {

// Walks a tree of the volume in the order in which a backup stored it. The calling thread makes the
// directories. Worker threads fetch and write the files, a group at a time. The calling thread then
// adds the hard links, and gives each directory its attributes once all in it is done. Use an
// object for one call.
class TreeRestorer {
 public:
  TreeRestorer(const StoredTree& tree, const Patterns& includes, bool overwrite,
               Observer& observer);

  // Both return once all is on the disk.
  absl::Status RestoreTree(const std::string& target, const Inode& source);
  absl::Status RestoreFile(std::shared_ptr<TargetDirectory> directory, const std::string& name,
                           const Inode& source);

  uint64_t restored_files() const { return restored_files_; }
  uint64_t present_files() const { return present_files_; }
  uint64_t fetched_bytes() const { return files_.fetched_bytes(); }

 private:
  struct Item {
    std::shared_ptr<TargetDirectory> directory;
    std::string name;  // Empty for the directory itself.
    Inode source;
    std::vector<std::string> path;  // From the top. Set only for a file that has several names.
    bool is_later_name = false;     // An earlier item is the same file.
    bool present = false;
    bool only_passed = false;  // A directory that is there only for what is included below it.
    absl::Status status;
  };
  // A directory that the walk is in. With includes, its copy is made only when something needs it.
  struct Level {
    std::string name;
    Inode source;
    StoredTree::Cursor entries;
    bool included = false;
    std::shared_ptr<TargetDirectory> target;
  };
  // A file with several names, some of which have yet to be finished.
  struct Linked {
    std::vector<std::string> first_path;  // Empty until one name has been restored.
    uint32_t names_left = 0;
  };

  absl::Status Step();
  absl::Status Leave();
  absl::Status Visit(StoredTree::Entry entry);
  // Makes the copies of all the open levels. If one fails, it reports that, leaves that level and
  // returns false.
  absl::StatusOr<bool> MakeDirectories();
  absl::Status SetTarget(Level& level, std::shared_ptr<TargetDirectory> target);
  std::string TargetPath(size_t levels) const;

  absl::Status Prepare(std::span<Item> items);
  absl::Status Finish(Item& item);
  void FinishLink(Item& item);
  absl::Status FinishDirectory(const Item& item);
  // Reports a failure, or returns it if it ends the restore.
  absl::Status Report(const std::string& path, const absl::Status& failure) const;
  absl::Status NoteFileSystem(const std::shared_ptr<TargetDirectory>& directory);
  absl::Status Complete();

  const StoredTree& tree_;
  const Patterns& includes_;
  const bool overwrite_;
  Observer& observer_;
  FileRestorer files_{tree_, overwrite_, observer_};
  std::vector<Level> levels_;
  std::vector<std::string> path_;  // Of the entry that is being visited.
  std::shared_ptr<TargetDirectory> top_;
  absl::flat_hash_map<InodeId, Linked> linked_;
  std::map<dev_t, std::shared_ptr<TargetDirectory>> file_systems_;
  uint64_t restored_files_ = 0;
  uint64_t present_files_ = 0;
  BackgroundWriteback writeback_;
  OrderedWork<Item> work_;
};

}  // namespace evenfs::backup
