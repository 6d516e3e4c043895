#pragma once

#include <deque>
#include <functional>
#include <string>

#include "client/tree/tree_view.h"

namespace evenfs::fuse {

// One pass over a directory, starting with "." and "..". It goes on from a name and not from a
// count, so it gives each entry that stays exactly once, whatever comes and goes around it.
// Not thread-safe.
class DirectoryStream {
 public:
  // Gets an entry and the position after it. Returns false if it has no room for the entry.
  using Sink = std::function<bool(const std::string& name, const Inode& inode, uint64_t next)>;

  explicit DirectoryStream(InodeId directory) : directory_(directory) {}

  // `position` is 0 or one that a sink was given. Going back before the last call's position
  // starts again and counts entries off.
  absl::Status Read(const TreeView& view, uint64_t position, const Sink& sink);

 private:
  // Whether there is a name at `position`, which is then in the window.
  absl::StatusOr<bool> Reach(const TreeView& view, uint64_t position);
  absl::StatusOr<std::optional<Inode>> Resolve(const TreeView& view, const std::string& name) const;

  InodeId directory_;
  std::deque<std::string> window_;
  uint64_t window_start_ = 0;
  std::optional<std::string> next_;  // Where the listing goes on, unless it has ended.
};

}  // namespace evenfs::fuse
