#pragma once

#include "server/namespace/inherited_rules.h"
#include "server/snapshots/tree_copy_lock.h"
#include "server/store/metadata.h"

namespace evenfs::server {

struct TreeCopyOptions {
  bool frozen = false;
  InheritedRules label;
  std::function<bool()> cancelled;
  std::string only_file;  // If set, the one entry of the directory to copy. It is no directory.
};

struct CopiedTree {
  InodeId root{};
  uint64_t inodes = 0;
  uint64_t logical_bytes = 0;
  bool has_unfinished_backup = false;  // In one of the directories that were copied.
};

// Copies a directory's inodes and entries from `view` into a detached tree. It uses commits of
// bounded size, and the store is consistent after each. The new files share their chunks with the
// originals. The caller must hold `tree_copy_lock`, and must have had all chunks pinned since
// before `view` was taken.
absl::StatusOr<CopiedTree> CopyTree(Metadata& metadata, TreeCopyLock& tree_copy_lock,
                                    const Reader& view, const pb::InodeRecord& top,
                                    const TreeCopyOptions& options);

}  // namespace evenfs::server
