#include "client/tree/directory_stream.h"

namespace evenfs::client {
namespace {

std::string LeastNameAfter(const std::string& name) { return name + '\0'; }

}  // namespace

absl::Status DirectoryStream::Read(const TreeView& view, uint64_t position, const Sink& sink) {
  ASSIGN_OR_RETURN(const std::string from, Resolve(view, position));
  MoveWindow(from);
  recent_ = {{position, from}};
  ASSIGN_OR_RETURN(const bool has_room, ReadDots(view, position, sink));
  if (!has_room) return absl::OkStatus();
  for (size_t index = 0;; ++index) {
    ASSIGN_OR_RETURN(const bool reached, Reach(view, index));
    if (!reached) return absl::OkStatus();
    // The entry is looked up again now, because the kernel treats the attributes as current.
    const std::string& name = window_[index];
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, view.Lookup(directory_, name));
    // An entry vanishes from a snapshot only when the snapshot is being deleted. Fail, so that a
    // partial listing is not mistaken for a complete one.
    if (!inode && IsInSnapshot(directory_) && !ListsSnapshots(directory_))
      return ErrnoError(ESTALE);
    if (!inode) continue;
    const uint64_t next = PositionAfter(name);
    if (!sink(name, *inode, next)) return absl::OkStatus();
    positions_.Note(directory_, next, name);
    recent_.emplace_back(next, LeastNameAfter(name));
  }
}

absl::StatusOr<bool> DirectoryStream::ReadDots(const TreeView& view, uint64_t position,
                                               const Sink& sink) const {
  if (position >= kPositionAfterDotDot) return true;
  ASSIGN_OR_RETURN(const std::optional<Inode> self, view.Find(directory_));
  if (!self && IsInSnapshot(directory_)) return ErrnoError(ESTALE);
  if (!self) return true;
  if (position < kPositionAfterDot) {
    ASSIGN_OR_RETURN(const Inode first,
                     first_name_ == "." ? *self : view.Get(kSnapshotDirectoryInode));
    if (!sink(first_name_, first, kPositionAfterDot)) return false;
  }
  // The kernel uses only the inode number and type of "..", so the parent's lease is not needed.
  return sink("..", Inode{.id = self->parent, .mode = S_IFDIR}, kPositionAfterDotDot);
}

absl::StatusOr<std::string> DirectoryStream::Resolve(const TreeView& view,
                                                     uint64_t position) const {
  if (position <= kPositionAfterDotDot) return "";
  for (const auto& [given, from] : recent_) {
    if (given == position) return from;
  }
  if (const auto name = positions_.Find(directory_, position)) return LeastNameAfter(*name);
  const std::optional<char> first_byte = FirstByteOf(position);
  if (!first_byte) return ErrnoError(EINVAL);
  std::string start(1, *first_byte);
  for (std::string from = start; from.starts_with(start);) {
    ASSIGN_OR_RETURN(const NameRange range, view.List(directory_, from));
    for (const auto& [name, id] : range.entries) {
      if (PositionAfter(name) == position) return LeastNameAfter(name);
    }
    from = range.next;
  }
  return start;
}

void DirectoryStream::MoveWindow(const std::string& from) {
  // A listing that starts over must show the entries that have been made since it first started.
  if (from.empty() || from < window_from_ || (next_ && from > *next_)) {
    window_.clear();
    next_ = from;
  }
  window_.erase(window_.begin(), std::ranges::lower_bound(window_, from));
  window_from_ = from;
}

absl::StatusOr<bool> DirectoryStream::Reach(const TreeView& view, size_t index) {
  while (index >= window_.size()) {
    if (!next_) return false;
    ASSIGN_OR_RETURN(const NameRange range, view.List(directory_, *next_));
    for (const auto& [name, id] : range.entries) window_.push_back(name);
    next_ = range.next.empty() ? std::nullopt : std::optional(range.next);
  }
  return true;
}

}  // namespace evenfs::client
