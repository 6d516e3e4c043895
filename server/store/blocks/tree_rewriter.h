#pragma once

#include <deque>
#include <functional>
#include <map>
#include <set>
#include <span>

#include "server/store/blocks/tree_cursor.h"

namespace evenfs::server {

// Makes changed copies of snapshots' directories. It remembers its results, so a directory that
// many snapshots share is rewritten once. Not thread-safe.
class TreeRewriter {
 public:
  // The names that lead from the snapshot's root to a directory.
  using Names = std::span<const std::string>;

  struct Rules {
    // May change an entry, or returns false to leave it out. A directory's entries are revised
    // afterwards. If the name is changed to one that is taken, a number is put before it.
    std::function<absl::StatusOr<bool>(Names directory, pb::TreeItem& entry)> revise;
    // Returns whatever else than the entries themselves decides how they are revised.
    std::function<std::string(Names directory, const pb::TreeRef& entries)> context;
    // If set, it is told of a block that is missing, whose entries are then left out.
    std::function<void(Names directory)> note_missing;
  };

  TreeRewriter(BlockSink& sink, Rules rules) : sink_(sink), rules_(std::move(rules)) {}

  // Returns the item with its entries revised, at every depth.
  absl::StatusOr<pb::TreeItem> Rewrite(pb::TreeItem directory);

 private:
  struct Directory {
    pb::TreeItem item;
    std::string memo_key;
    TreeCursor entries;
    // The entries that go, by their old names, and those that come, by their new ones.
    std::set<std::string> removed;
    std::map<std::string, pb::TreeItem> added;
    bool lacks_blocks = false;
  };

  // Returns null at the end. Sets `lacks_blocks` if it has passed over a missing block.
  absl::StatusOr<const pb::TreeItem*> Peek(TreeCursor& entries, bool& lacks_blocks) const;
  absl::StatusOr<std::string> FreeName(const std::string& wanted) const;
  absl::Status ReviseNext(const pb::TreeItem& entry);
  void Open(pb::TreeItem item);
  // Records what has become of the head of the deepest open directory, and moves past it.
  void Settle(std::optional<pb::TreeItem> revised);
  absl::Status Rebuild(Directory& directory);

  BlockSink& sink_;
  const Rules rules_;
  std::deque<Directory> open_;
  std::vector<std::string> names_;
  LruCache<std::string, pb::TreeRef> rewritten_{262'144};
};

}  // namespace evenfs::server
