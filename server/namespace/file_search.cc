#include "server/namespace/file_search.h"

#include <sys/stat.h>

#include "common/base/lru_cache.h"
#include "server/namespace/snapshot_directory.h"
#include "server/namespace/tree_walk.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

namespace {

using BlocksWithoutMatch = LruCache<std::string, bool>;
constexpr size_t kRememberedBlocks = 262'144;

// Returns whether to go on.
absl::StatusOr<bool> SearchShared(const Reader& reader, const pb::Snapshot& snapshot,
                                  const FileSearch& search, BlocksWithoutMatch& searched) {
  const StoredBlocks blocks(reader);
  // For each block that is open: its hash, and how many files had been found when it was entered.
  std::vector<std::pair<std::string, uint64_t>> entered;
  uint64_t found = 0;
  for (TreeCursor cursor(blocks, snapshot.tree(), InodeId{snapshot.root()});;) {
    for (; !entered.empty() && entered.size() >= cursor.depth(); entered.pop_back()) {
      if (entered.back().second == found) searched.Put(entered.back().first, true);
    }
    const pb::TreeItem* item = cursor.head();
    if (item == nullptr) return true;
    if (S_ISREG(item->attributes().mode())) {
      ASSIGN_OR_RETURN(const auto file,
                       reader.Require<pb::InodeRecord>(keys::Inode(cursor.inode())));
      ASSIGN_OR_RETURN(const bool matched, search.matches(file));
      if (matched) ++found;
      if (!search.visit(cursor.inode(), matched)) return false;
    } else if (item->has_tree() && searched.Find(item->tree().hash()) == nullptr) {
      entered.emplace_back(item->tree().hash(), found);
      RETURN_IF_ERROR(cursor.Enter());
      continue;
    }
    cursor.Skip();
  }
}

// Returns whether to go on.
absl::StatusOr<bool> SearchTree(const Reader& reader, InodeId root, const FileSearch& search) {
  for (TreeWalk walk(reader, root);;) {
    ASSIGN_OR_RETURN(const auto step, walk.Next());
    if (!step) return true;
    if (!S_ISREG(step->inode.attributes().mode())) continue;
    ASSIGN_OR_RETURN(const bool matched, search.matches(step->inode));
    if (!search.visit(InodeId{step->inode.attributes().inode()}, matched)) return false;
  }
}

}  // namespace

absl::Status SearchFilesOf(const Reader& reader, Scope scope, const FileSearch& search) {
  ASSIGN_OR_RETURN(const bool more, SearchTree(reader, RootOf(scope), search));
  BlocksWithoutMatch searched(kRememberedBlocks);
  return reader.ForEach<pb::Snapshot>(
      keys::kAllSnapshots, "", [&](const pb::Snapshot& snapshot) -> absl::StatusOr<bool> {
        if (!more || !IsVisible(snapshot, scope)) return more;
        return snapshot.has_tree() ? SearchShared(reader, snapshot, search, searched)
                                   : SearchTree(reader, InodeId{snapshot.root()}, search);
      });
}

absl::Status SearchFiles(const Reader& reader, const FileSearch& search) {
  bool more = true;
  RETURN_IF_ERROR(reader.ForEach<pb::InodeRecord>(
      keys::kAllInodes, "", [&](const pb::InodeRecord& inode) -> absl::StatusOr<bool> {
        if (!S_ISREG(inode.attributes().mode())) return true;
        ASSIGN_OR_RETURN(const bool matched, search.matches(inode));
        return more = search.visit(InodeId{inode.attributes().inode()}, matched);
      }));
  BlocksWithoutMatch searched(kRememberedBlocks);
  return reader.ForEach<pb::Snapshot>(keys::kAllSnapshots, "", [&](const pb::Snapshot& snapshot) {
    return more && snapshot.has_tree() ? SearchShared(reader, snapshot, search, searched) : more;
  });
}

}  // namespace evenfs::server
