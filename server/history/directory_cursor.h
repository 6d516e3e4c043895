#pragma once

#include <deque>
#include <optional>

#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A file or a directory that is live, or in a snapshot of either kind.
struct TreeNode {
  InodeId id() const { return InodeId{record.attributes().inode()}; }
  bool is_directory() const;

  pb::InodeRecord record;  // In a shared snapshot, it lacks what follows from the inode's place.
  pb::TreeRef tree;        // These two are set only in a shared snapshot.
  std::string page;
};

// The tree that an inode lies in.
class ComparedTree {
 public:
  static absl::StatusOr<ComparedTree> Of(const Reader& reader, InodeId inode);

  // Null unless it is a shared snapshot.
  const pb::Snapshot* snapshot() const { return snapshot_ ? &*snapshot_ : nullptr; }
  const pb::TreeRef& hard_links() const { return hard_links_; }
  absl::StatusOr<TreeNode> Load(InodeId inode) const;

 private:
  friend class DirectoryCursor;

  explicit ComparedTree(const Reader& reader) : reader_(reader) {}

  const Reader& reader_;
  StoredBlocks blocks_{reader_};
  std::optional<pb::Snapshot> snapshot_;
  pb::TreeRef hard_links_;
  InodeId first_linked_{};
};

// Goes through a directory's entries in byte order. The tree must outlive it, and stay in place.
class DirectoryCursor {
 public:
  // With a null `directory` there are no entries.
  DirectoryCursor(const ComparedTree& tree, const TreeNode* directory);

  // Null unless the directory is in a shared snapshot. A caller may move it past whole blocks.
  TreeCursor* blocks() { return shared_ ? &*shared_ : nullptr; }

  // Returns the next name, or null at the end. The methods below need one.
  absl::StatusOr<const std::string*> Peek();
  // Exactly one of these two is null.
  const pb::TreeItem* item() const { return shared_ ? shared_->head() : nullptr; }
  const pb::EntryRecord* entry() const { return shared_ ? nullptr : &ahead_.front().second; }
  absl::StatusOr<TreeNode> Load() const;
  void Skip();

 private:
  const ComparedTree* tree_;
  InodeId directory_{};
  std::optional<TreeCursor> shared_;
  std::deque<std::pair<std::string, pb::EntryRecord>> ahead_;
  std::optional<std::string> unread_;
};

}  // namespace evenfs::server
