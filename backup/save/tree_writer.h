#pragma once

#include <functional>
#include <string>

#include "backup/save/source_file.h"
#include "backup/stored_tree.h"

namespace evenfs::backup {

// Makes a backup's changes to the volume. Each file changes in a single edit, so a backup that is
// killed leaves every name with its old content or its new. A large file is first written under a
// temporary name in the same directory. Not thread-safe.
//
// Whatever is at a name is replaced, except that a directory must have been removed first.
class TreeWriter {
 public:
  // A file under its temporary name.
  struct Partial {
    InodeId directory{};
    std::string name;
    InodeId file{};
  };

  explicit TreeWriter(const StoredTree& tree) : tree_(tree) {}

  static bool IsPartialName(std::string_view name);

  // Returns the directory at `at`, after making it with these attributes if there is none.
  absl::StatusOr<InodeId> MakeDirectory(client::EntryKeyView at, const Inode& attributes);
  absl::Status SetDirectory(InodeId id, const SourceFile& source, bool is_mount_point);

  // Stores anything but a directory. `source` must be whole.
  absl::StatusOr<InodeId> Put(client::EntryKeyView at, const SourceFile& source);
  // Makes `at` another name of the file. Returns false if it cannot be, because the file is gone or
  // has another quota.
  absl::StatusOr<bool> Link(client::EntryKeyView at, InodeId file);

  // Removes what a killed backup has left half written in the directory. Its chunks can still be
  // used again until they are collected.
  absl::Status RemovePartialFiles(InodeId directory);
  // It first does the above, so only one file of a directory may be under way at a time.
  absl::StatusOr<Partial> Begin(InodeId directory);
  // Removes the file after a failure of the volume, so that it does not keep the volume full.
  void Abandon(const Partial& partial);
  absl::Status Write(const Partial& partial, uint64_t offset, std::string_view data);
  // Gives the file its size, lets `describe` set its attributes, and moves it to `name`.
  absl::Status Finish(const Partial& partial, const std::string& name, uint64_t size,
                      absl::FunctionRef<void(Inode&)> describe);

  // Removes the entry and all below it. Returns how many of those were not directories.
  absl::StatusOr<uint64_t> Remove(client::EntryKeyView at);

 private:
  absl::Status Edit(client::Editor::Decide decide) const;
  // Returns the directory at `at` if it is not empty, and otherwise removes what is there.
  absl::StatusOr<InodeId> RemoveUnlessFull(client::EntryKeyView at, uint64_t& files);

  const StoredTree& tree_;
};

}  // namespace evenfs::backup
