#include "absl/strings/escaping.h"
#include "server/chunks/recipes.h"
#include "server/maintenance/check/check.h"
#include "server/store/blocks/snapshot_index.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

class SharedSnapshotCheck {
 public:
  explicit SharedSnapshotCheck(CheckRun& run) : run_(run) {}

  absl::Status CheckBlock(const std::string& hash) {
    ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks_.Load(hash));
    const auto unordered =
        std::ranges::adjacent_find(block->items(), std::greater_equal(), &pb::TreeItem::key);
    if (unordered != block->items().end()) return absl::DataLossError("its items are out of order");
    for (const pb::TreeItem& item : block->items()) {
      if (item.has_tree()) RETURN_IF_ERROR(CheckRef(item.tree()));
      if (item.has_page()) RETURN_IF_ERROR(SlicesOf(run_.reader(), item.page()).status());
    }
    ASSIGN_OR_RETURN(const auto uses,
                     run_.reader().Require<pb::TreeBlockUses>(keys::TreeBlockUses(hash)));
    ASSIGN_OR_RETURN(const auto unused, run_.reader().Get(keys::UnusedTreeBlock(hash)));
    if (unused.has_value() == (uses.reference_count() == 0)) return absl::OkStatus();
    return absl::DataLossError("its reference count disagrees with the list of unused blocks");
  }

  absl::Status CheckSnapshot(const pb::Snapshot& snapshot) {
    RETURN_IF_ERROR(CheckRef(snapshot.tree()));
    const auto name = [&] {
      return fmt::format("/{}/{}", kSnapshotDirectoryName, snapshot.name());
    };
    run_.Compare("name", name, "inodes", snapshot.inodes(), snapshot.tree().inodes());
    for (const InodeId each : {InodeId{snapshot.root()}, LastInodeOf(snapshot)}) {
      ASSIGN_OR_RETURN(const auto found, FindSharedSnapshot(run_.reader(), each));
      if (!found || found->root() != snapshot.root())
        run_.AddContradiction("name", name(), "cannot be found by its inode numbers");
    }
    ASSIGN_OR_RETURN(const TreeBlockPtr top, blocks_.Load(snapshot.tree().hash()));
    ASSIGN_OR_RETURN(const uint64_t names, CountNames(HardLinksIn(*top)));
    run_.Compare("name", name, "hard links", names, snapshot.tree().hard_links());
    return absl::OkStatus();
  }

 private:
  absl::Status CheckRef(const pb::TreeRef& ref) {
    if (right_refs_.Find(ref.hash()) == nullptr) {
      ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks_.Load(ref.hash()));
      pb::TreeRef right = RefTo(*block, "");
      right.set_hash(ref.hash());
      right_refs_.Put(ref.hash(), right.SerializeAsString());
    }
    if (*right_refs_.Find(ref.hash()) == ref.SerializeAsString()) return absl::OkStatus();
    return Error(Code::kDataLoss, "it has wrong totals for the block {}",
                 absl::BytesToHexString(ref.hash()));
  }

  // Adds up the link counts in a map of hard links. The depth of the recursion is that of the map.
  absl::StatusOr<uint64_t> CountNames(const pb::TreeRef& map) {
    if (map.hash().empty()) return 0;
    if (const uint64_t* known = names_.Find(map.hash())) return *known;
    ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks_.Load(map.hash()));
    uint64_t names = 0;
    for (const pb::TreeItem& item : block->items()) {
      ASSIGN_OR_RETURN(const uint64_t more, block->level() == 0 ? item.attributes().link_count()
                                                                : CountNames(item.tree()));
      names += more;
    }
    names_.Put(map.hash(), names);
    return names;
  }

  CheckRun& run_;
  // The server's cache could hide damage in the store.
  const StoredBlocks blocks_{run_.reader(), /*cache=*/nullptr};
  LruCache<std::string, std::string> right_refs_{131'072};
  LruCache<std::string, uint64_t> names_{65'536};
};

}  // namespace

absl::Status CheckSharedSnapshots(CheckRun& run, pb::VolumeCounters& totals) {
  SharedSnapshotCheck check(run);
  RETURN_IF_ERROR(run.Scan(keys::kAllTreeBlocks, [&](std::string_view key, std::string_view) {
    totals.set_tree_blocks(totals.tree_blocks() + 1);
    return check.CheckBlock(std::string(key.substr(1)));
  }));
  uint64_t snapshots = 0;
  RETURN_IF_ERROR(
      run.ForEach<pb::Snapshot>(keys::kAllSnapshots, [&](auto, const pb::Snapshot& snapshot) {
        if (!snapshot.has_tree()) return absl::OkStatus();
        ++snapshots;
        CountSharedSnapshot(snapshot, 1, totals);
        return check.CheckSnapshot(snapshot);
      }));
  const auto volume = [] { return "the volume"; };
  ASSIGN_OR_RETURN(const uint64_t ends, run.Count(keys::kAllSnapshotEnds));
  run.Compare("total", volume, "shared snapshots", ends, snapshots);
  ASSIGN_OR_RETURN(const uint64_t counts, run.Count(keys::kAllTreeBlockUses));
  run.Compare("total", volume, "tree blocks with a count", counts, totals.tree_blocks());
  return absl::OkStatus();
}

}  // namespace evenfs::server
