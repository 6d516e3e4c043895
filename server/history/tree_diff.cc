#include "server/history/tree_diff.h"

#include "common/base/deadline.h"
#include "common/text/volume_path.h"
#include "server/history/content_digest.h"
#include "server/namespace/paths.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

bool HaveSameAttributes(const TreeNode& before, const TreeNode& after) {
  const pb::Attributes& a = before.record.attributes();
  const pb::Attributes& b = after.record.attributes();
  // A directory's mtime says only that its entries have changed.
  const bool same_time = before.is_directory() || (a.mtime().seconds() == b.mtime().seconds() &&
                                                   a.mtime().nanos() == b.mtime().nanos());
  return same_time && a.mode() == b.mode() && a.uid() == b.uid() && a.gid() == b.gid() &&
         a.xattrs() == b.xattrs();
}

absl::StatusOr<bool> HaveSameContent(const Reader& reader, const TreeNode& before,
                                     const TreeNode& after) {
  const pb::Attributes& a = before.record.attributes();
  const pb::Attributes& b = after.record.attributes();
  if (a.size() != b.size()) return false;
  const bool has_data = !before.page.empty() || !before.tree.hash().empty();
  if (has_data && before.page == after.page && before.tree.hash() == after.tree.hash()) return true;
  ASSIGN_OR_RETURN(const Fingerprint old_digest, ContentDigest(reader, before.record));
  ASSIGN_OR_RETURN(const Fingerprint new_digest, ContentDigest(reader, after.record));
  return old_digest == new_digest;
}

// Returns the snapshot's number if `frozen` is its copy of the directory `live`, and otherwise 0.
absl::StatusOr<uint64_t> NumberIfCopyOf(const Reader& reader, const pb::Snapshot* snapshot,
                                        InodeId frozen, InodeId live) {
  if (snapshot == nullptr || live == kNoInode || IsInSnapshot(live)) return 0;
  while (Raw(frozen) != snapshot->root()) {
    ASSIGN_OR_RETURN(const auto then, FirstEntryOf(reader, frozen));
    ASSIGN_OR_RETURN(const auto now, FirstEntryOf(reader, live));
    if (!then || !now || then->second != now->second) return 0;
    ASSIGN_OR_RETURN(const auto entry,
                     reader.Require<pb::EntryRecord>(keys::Entry(now->first, now->second)));
    if (entry.made() >= snapshot->number()) return 0;
    frozen = then->first;
    live = now->first;
  }
  return Raw(live) == snapshot->ancestors(0) ? snapshot->number() : 0;
}

// A tree can be too deep for recursion.
class TreeDiff {
 public:
  TreeDiff(const Reader& reader, const ComparedTree& before, const ComparedTree& after,
           const DiffOptions& options)
      : reader_(reader), before_(before), after_(after), options_(options) {}

  // A live entry whose marks are lower than `marked_since` is as the other tree has it.
  absl::Status Run(const TreeNode* before, const TreeNode* after, uint64_t marked_since) {
    constexpr size_t kStepsBetweenChecks = 1024;
    RETURN_IF_ERROR(Compare(before, after, marked_since));
    const Deadline deadline(absl::InfiniteDuration(), options_.cancelled);
    for (size_t steps = 1; !open_.empty(); ++steps) {
      if (steps % kStepsBetweenChecks == 0) RETURN_IF_ERROR(deadline.Check());
      RETURN_IF_ERROR(Step(open_.back()));
    }
    return absl::OkStatus();
  }

 private:
  struct Level {
    DirectoryCursor before;
    DirectoryCursor after;
    uint64_t marked_since = 0;
    // A file that has taken the place of the removed directory, and is reported after its entries.
    std::optional<TreeNode> successor;
  };

  bool AreSame(const pb::TreeRef& before, const pb::TreeRef& after) const {
    if (options_.names_only) return before.names_digest() == after.names_digest();
    return before.hash() == after.hash() &&
           (before.hard_links() == 0 || before_.hard_links().hash() == after_.hard_links().hash());
  }

  // Afterwards each cursor is at an entry, or at its end.
  absl::Status SkipSameBlocks(TreeCursor& before, TreeCursor& after) const {
    while (before.head() != nullptr && after.head() != nullptr &&
           !(before.at_leaf() && after.at_leaf())) {
      if (!before.at_leaf() && !after.at_leaf() &&
          AreSame(before.head()->tree(), after.head()->tree())) {
        before.Skip();
        after.Skip();
        continue;
      }
      TreeCursor& higher = before.block()->level() >= after.block()->level() ? before : after;
      RETURN_IF_ERROR(higher.Enter());
    }
    return absl::OkStatus();
  }

  // Whether the next entries, which have the same name, are equal without a closer look.
  bool AreUnchanged(const Level& level) const {
    const pb::TreeItem* item =
        level.before.item() != nullptr ? level.before.item() : level.after.item();
    const pb::EntryRecord* entry =
        level.before.entry() != nullptr ? level.before.entry() : level.after.entry();
    return item != nullptr && entry != nullptr && entry->changed() < level.marked_since &&
           item->hard_link() == 0 && item->tree().hard_links() == 0;
  }

  absl::Status Close() {
    const std::optional<TreeNode> successor = std::move(open_.back().successor);
    open_.pop_back();
    path_.resize(open_.size());
    return successor ? Report(pb::Difference::ADDED, nullptr, &*successor) : absl::OkStatus();
  }

  absl::Status Step(Level& level) {
    if (level.before.blocks() != nullptr && level.after.blocks() != nullptr)
      RETURN_IF_ERROR(SkipSameBlocks(*level.before.blocks(), *level.after.blocks()));
    ASSIGN_OR_RETURN(const std::string* old_name, level.before.Peek());
    ASSIGN_OR_RETURN(const std::string* new_name, level.after.Peek());
    if (old_name == nullptr && new_name == nullptr) return Close();
    const bool has_old = old_name != nullptr && (new_name == nullptr || *old_name <= *new_name);
    const bool has_new = new_name != nullptr && (old_name == nullptr || *new_name <= *old_name);
    const bool unchanged = has_old && has_new && AreUnchanged(level);
    path_.resize(open_.size());
    if (!unchanged) path_.back() = has_old ? *old_name : *new_name;
    uint64_t marked_since = level.marked_since;
    std::optional<TreeNode> before;
    std::optional<TreeNode> after;
    for (auto [present, cursor, node] :
         {std::tuple(has_old, &level.before, &before), std::tuple(has_new, &level.after, &after)}) {
      if (!present) continue;
      if (cursor->entry() != nullptr && cursor->entry()->made() >= marked_since) marked_since = 0;
      if (!unchanged) {
        ASSIGN_OR_RETURN(*node, cursor->Load());
      }
      cursor->Skip();
    }
    return Compare(before ? &*before : nullptr, after ? &*after : nullptr, marked_since);
  }

  absl::Status Report(pb::Difference::Kind kind, const TreeNode* before,
                      const TreeNode* after) const {
    return options_.report({kind, path_, before, after});
  }

  void Open(const TreeNode* before, const TreeNode* after, uint64_t marked_since) {
    open_.push_back({{before_, before}, {after_, after}, marked_since});
  }

  absl::Status Compare(const TreeNode* before, const TreeNode* after, uint64_t marked_since) {
    if (before != nullptr && after != nullptr && before->is_directory() == after->is_directory())
      return CompareAlike(*before, *after, marked_since);
    if (before != nullptr) RETURN_IF_ERROR(Report(pb::Difference::REMOVED, before, nullptr));
    if (before != nullptr && before->is_directory()) {
      Open(before, nullptr, 0);
      if (after != nullptr) open_.back().successor = *after;
      return absl::OkStatus();
    }
    if (after == nullptr) return absl::OkStatus();
    if (after->is_directory()) Open(nullptr, after, 0);
    return Report(pb::Difference::ADDED, nullptr, after);
  }

  absl::Status CompareAlike(const TreeNode& before, const TreeNode& after, uint64_t marked_since) {
    if (before.is_directory()) {
      const bool both_shared = before_.snapshot() != nullptr && after_.snapshot() != nullptr;
      if (!both_shared || !AreSame(before.tree, after.tree)) Open(&before, &after, marked_since);
    }
    if (options_.names_only) return absl::OkStatus();
    ASSIGN_OR_RETURN(const bool same_content,
                     before.is_directory() ? true : HaveSameContent(reader_, before, after));
    if (!same_content) return Report(pb::Difference::MODIFIED, &before, &after);
    return HaveSameAttributes(before, after) ? absl::OkStatus()
                                             : Report(pb::Difference::ATTRIBUTES, &before, &after);
  }

  const Reader& reader_;
  const ComparedTree& before_;
  const ComparedTree& after_;
  const DiffOptions& options_;
  std::deque<Level> open_;
  std::vector<std::string> path_;
};

}  // namespace

pb::Difference TreeChange::Describe(std::span<const std::string> prefix) const {
  pb::Difference difference;
  difference.set_kind(kind);
  difference.set_path(JoinNames(prefix) + (prefix.empty() || path.empty() ? "" : "/") +
                      JoinNames(path));
  difference.set_is_directory(is_directory());
  if (before != nullptr) difference.set_old_bytes(before->record.attributes().size());
  if (after != nullptr) difference.set_new_bytes(after->record.attributes().size());
  return difference;
}

absl::Status DiffTrees(const Reader& reader, InodeId before, InodeId after,
                       const DiffOptions& options) {
  ASSIGN_OR_RETURN(const ComparedTree old_tree, ComparedTree::Of(reader, before));
  ASSIGN_OR_RETURN(const ComparedTree new_tree, ComparedTree::Of(reader, after));
  ASSIGN_OR_RETURN(const TreeNode old_top, before == kNoInode ? TreeNode() : old_tree.Load(before));
  ASSIGN_OR_RETURN(const TreeNode new_top, after == kNoInode ? TreeNode() : new_tree.Load(after));
  ASSIGN_OR_RETURN(const uint64_t marked_since,
                   old_tree.snapshot() != nullptr
                       ? NumberIfCopyOf(reader, old_tree.snapshot(), before, after)
                       : NumberIfCopyOf(reader, new_tree.snapshot(), after, before));
  return TreeDiff(reader, old_tree, new_tree, options)
      .Run(before == kNoInode ? nullptr : &old_top, after == kNoInode ? nullptr : &new_top,
           marked_since);
}

}  // namespace evenfs::server
