#include "fuse/tree/directory_stream.h"

namespace evenfs::fuse {

absl::Status DirectoryStream::Read(const TreeView& view, uint64_t position, const Sink& sink) {
  if (position == 0 || position < window_start_ || (window_start_ == 0 && window_.empty())) {
    window_ = {".", ".."};
    window_start_ = 0;
    next_ = "";
  }
  for (; window_start_ < position; ++window_start_, window_.pop_front()) {
    ASSIGN_OR_RETURN(const bool reached, Reach(view, window_start_));
    if (!reached) return absl::OkStatus();
  }
  for (;; ++position) {
    ASSIGN_OR_RETURN(const bool reached, Reach(view, position));
    if (!reached) return absl::OkStatus();
    // Looked up now, for the kernel takes the attributes to be current.
    const std::string& name = window_[position - window_start_];
    ASSIGN_OR_RETURN(const std::optional<Inode> inode, Resolve(view, name));
    // A snapshot loses a name only by being deleted, and a short listing would pass for all of it.
    if (!inode && IsFrozen(directory_) && directory_ != kShelfInode) return Refusal(ESTALE);
    if (inode && !sink(name, *inode, position + 1)) return absl::OkStatus();
  }
}

absl::StatusOr<bool> DirectoryStream::Reach(const TreeView& view, uint64_t position) {
  while (position >= window_start_ + window_.size()) {
    if (!next_) return false;
    ASSIGN_OR_RETURN(const NameRange range, view.List(directory_, *next_));
    for (const auto& [name, id] : range.entries) window_.push_back(name);
    next_ = range.next.empty() ? std::nullopt : std::optional(range.next);
  }
  return true;
}

absl::StatusOr<std::optional<Inode>> DirectoryStream::Resolve(const TreeView& view,
                                                              const std::string& name) const {
  if (name != "." && name != "..") return view.Lookup(directory_, name);
  ASSIGN_OR_RETURN(std::optional<Inode> self, view.Find(directory_));
  // The kernel takes only its number and type, so the parent's lease is not needed.
  if (self && name == "..") return Inode{.id = self->parent, .mode = S_IFDIR};
  return self;
}

}  // namespace evenfs::fuse
