#pragma once

#include <functional>
#include <span>

#include "proto/history.pb.h"
#include "server/history/directory_cursor.h"

namespace evenfs::server {

struct TreeChange {
  // Returns it as a message, with `prefix` before its path.
  pb::Difference Describe(std::span<const std::string> prefix = {}) const;
  bool is_directory() const { return (after != nullptr ? after : before)->is_directory(); }

  pb::Difference::Kind kind = pb::Difference::UNSPECIFIED;
  std::span<const std::string> path;
  const TreeNode* before = nullptr;  // Null if it was added.
  const TreeNode* after = nullptr;   // Null if it was removed.
};

struct DiffOptions {
  bool names_only = false;  // Report only what was added or removed.
  std::function<bool()> cancelled;
  std::function<absl::Status(const TreeChange&)> report;
};

// Compares two trees, depth first. Either may be kNoInode. Everything in a directory that was added
// or removed is reported too. A file that has become a directory is removed, and then added.
//
// Two shared snapshots are compared only where their blocks differ. A live directory is compared
// with a shared snapshot of itself only where it has change marks. Anything else is read in full.
absl::Status DiffTrees(const Reader& reader, InodeId before, InodeId after,
                       const DiffOptions& options);

}  // namespace evenfs::server
