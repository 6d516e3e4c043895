#pragma once

#include <sys/stat.h>

#include <memory>
#include <optional>
#include <string>

#include "backup/save/source_file.h"
#include "backup/stored_tree.h"

namespace evenfs::backup {

// A directory of the source, and its copy in the volume.
struct DirectoryPair {
  // Empty for the parent of a source, whose entry is then opened by its whole path.
  std::optional<SourceFile> source;
  std::string path;
  InodeId stored{};  // kNoInode if a dry run would have made it.
  bool is_mount_point = false;
  bool outdated = false;  // The copy's own attributes must be set, at least if its entries change.
  bool entries_changed = false;
};

// Something to do to one entry of a directory, or to the directory itself.
struct Change {
  enum class Kind : uint8_t {
    kStore,            // The source has anything but a directory here.
    kRemove,           // The source has nothing here.
    kFinishDirectory,  // All the changes to its entries came before this one.
  };

  Kind kind = Kind::kStore;
  std::shared_ptr<DirectoryPair> directory;
  std::string name;
  std::string opened;  // The path by which to open a source itself. Otherwise empty.
  struct stat status{};
  std::optional<Inode> stored;
  // The stamp matches. It is a Change all the same if it has other links, or may be unreadable.
  bool unchanged = false;
  std::optional<SourceFile> loaded;  // Set if a worker has read all of it.

  std::string path() const {
    return name.empty() ? directory->path : JoinPath(directory->path, name);
  }
};

// Directories are not counted.
struct Counts {
  uint64_t new_files = 0;
  uint64_t changed_files = 0;
  uint64_t unchanged_files = 0;
  uint64_t deleted_files = 0;
  uint64_t read_bytes = 0;
};

// Receives the differences between a source and its copy, in the order of a depth-first walk.
class ChangeSink {
 public:
  virtual ~ChangeSink() = default;

  // Returns the id of the directory, which replaces any file of that name.
  virtual absl::StatusOr<InodeId> MakeDirectory(DirectoryPair& parent, const std::string& name,
                                                const SourceFile& source) = 0;
  virtual absl::Status Add(Change change) = 0;
  // Returns once all that was added has been carried out.
  virtual absl::Status Drain() = 0;
};

}  // namespace evenfs::backup
