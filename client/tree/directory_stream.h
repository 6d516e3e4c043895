#pragma once

#include <deque>
#include <functional>

#include "client/tree/directory_positions.h"
#include "client/tree/tree_view.h"

namespace evenfs::client {

// One open directory. It lists "." and "..", and then the entries in byte order. A listing resumes
// from a name, so an entry that exists throughout is returned exactly once, even if others are
// added or removed. Not thread-safe.
//
// There is one exception. If the entry before a position has been removed and this mount no longer
// remembers its name, the listing resumes at the first name with the same first byte. It may then
// repeat entries, but never leaves one out.
class DirectoryStream {
 public:
  // Receives an entry and the position after it. Returns false if its buffer is full.
  using Sink = std::function<bool(const std::string& name, const Inode& inode, uint64_t next)>;

  DirectoryStream(InodeId directory, DirectoryPositions& positions)
      : directory_(directory), positions_(positions) {}

  // Passes entries to `sink`, starting at `position`. That is 0, or a position that any stream of
  // the directory has given out. Fails with EINVAL if it cannot be either.
  absl::Status Read(const TreeView& view, uint64_t position, const Sink& sink);

  // Makes a stream of the root list the snapshot directory in place of ".".
  void ShowSnapshotDirectory() { first_name_ = kSnapshotDirectoryName; }

 private:
  // Passes those of "." and ".." that follow `position`. Returns false if the sink is full.
  absl::StatusOr<bool> ReadDots(const TreeView& view, uint64_t position, const Sink& sink) const;
  // Returns the least name that may follow `position`.
  absl::StatusOr<std::string> Resolve(const TreeView& view, uint64_t position) const;
  // Makes the window start at `from`.
  void MoveWindow(const std::string& from);
  // Extends the window to include `index`. Returns false if the directory ends before that.
  absl::StatusOr<bool> Reach(const TreeView& view, size_t index);

  const InodeId directory_;
  DirectoryPositions& positions_;
  std::string first_name_ = ".";
  // The names that have been listed ahead: those from `window_from_` up to `next_`, which is unset
  // at the end of the directory.
  std::deque<std::string> window_;
  std::string window_from_;
  std::optional<std::string> next_ = "";
  // The position that the last Read started at, and those that it gave out, each with the least
  // name that may follow it. The next Read nearly always starts at one of these.
  std::vector<std::pair<uint64_t, std::string>> recent_;
};

}  // namespace evenfs::client
