#include "server/store/blocks/hard_links.h"

#include "absl/container/btree_map.h"
#include "server/store/blocks/map_builder.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

using NameCounts = absl::btree_map<uint64_t, uint32_t>;

// Counts the names of the `limit` files with the lowest keys above `after`.
absl::StatusOr<NameCounts> CountNames(const BlockSource& blocks, const pb::TreeRef& directory,
                                      uint64_t after, size_t limit) {
  NameCounts counts;
  for (TreeCursor cursor(blocks, directory); cursor.head() != nullptr;) {
    if (cursor.head()->tree().hard_links() > 0) {
      RETURN_IF_ERROR(cursor.Enter());
      continue;
    }
    if (cursor.head()->hard_link() > after) ++counts[cursor.head()->hard_link()];
    if (counts.size() > limit) counts.erase(std::prev(counts.end()));
    cursor.Skip();
  }
  return counts;
}

}  // namespace

absl::StatusOr<pb::TreeRef> FinishSnapshotTree(
    BlockSink& sink, pb::TreeItem root,
    const std::function<absl::StatusOr<pb::TreeItem>(uint64_t hard_link)>& describe,
    size_t max_in_memory) {
  MapBuilder links(sink, pb::TreeBlock::HARD_LINKS);
  for (uint64_t after = 0;;) {
    ASSIGN_OR_RETURN(const NameCounts counts, CountNames(sink, root.tree(), after, max_in_memory));
    for (const auto& [hard_link, names] : counts) {
      ASSIGN_OR_RETURN(pb::TreeItem file, describe(hard_link));
      file.set_key(keys::OfNumber(hard_link));
      file.mutable_attributes()->set_link_count(names);
      RETURN_IF_ERROR(links.Add(std::move(file)));
      after = hard_link;
    }
    if (counts.size() < max_in_memory) break;
  }
  ASSIGN_OR_RETURN(const pb::TreeRef hard_links, links.Finish());
  return sink.Add(MakeTopBlock(std::move(root), hard_links));
}

}  // namespace evenfs::server
