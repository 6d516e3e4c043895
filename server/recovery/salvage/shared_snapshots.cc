#include <sys/stat.h>
#include <unistd.h>

#include <set>

#include "absl/strings/str_join.h"
#include "common/base/clock.h"
#include "common/chunk/page.h"
#include "server/recovery/salvage/salvage.h"
#include "server/store/blocks/hard_links.h"
#include "server/store/blocks/map_builder.h"
#include "server/store/blocks/snapshot_index.h"
#include "server/store/blocks/tree_rewriter.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

class ScratchBlocks final : public BlockSink {
 public:
  explicit ScratchBlocks(ScratchStore& store) : store_(store) {}

  absl::StatusOr<TreeBlockPtr> Load(const std::string& hash) const override {
    return StoredBlocks(store_, &cache_).Load(hash);
  }

 private:
  absl::Status Store(const std::string& hash, TreeBlockPtr /*block*/, std::string bytes) override {
    return store_.Set(keys::TreeBlock(hash), std::move(bytes));
  }

  ScratchStore& store_;
  mutable TreeBlockCache cache_;
};

// Rewrites the trees of snapshots without what is gone. Files that lack a page are renamed.
class SharedTreeSalvage {
 public:
  SharedTreeSalvage(ScratchStore& store, SalvageReport& report) : store_(store), report_(report) {}

  BlockSink& blocks() { return blocks_; }

  // A loss that several snapshots share is reported for the first of them.
  absl::StatusOr<pb::TreeRef> Repair(const std::string& snapshot, const pb::TreeBlock& top) {
    snapshot_ = snapshot;
    hard_links_ = HardLinksIn(top);
    ASSIGN_OR_RETURN(pb::TreeItem root, rewriter_.Rewrite(RootIn(top)));
    return FinishSnapshotTree(
        blocks_, std::move(root), [&](uint64_t hard_link) -> absl::StatusOr<pb::TreeItem> {
          ASSIGN_OR_RETURN(std::optional<pb::TreeItem> file, FindLinked(hard_link));
          CHECK(file.has_value());
          RETURN_IF_ERROR(RepairFile(*file).status());
          return *std::move(file);
        });
  }

 private:
  std::string PathOf(TreeRewriter::Names directory, const std::string& name) const {
    return (Path("/") / kSnapshotDirectoryName / snapshot_ / absl::StrJoin(directory, "/") / name)
        .string();
  }

  absl::StatusOr<std::optional<pb::TreeItem>> FindLinked(uint64_t hard_link) {
    TreeCursor links(blocks_, hard_links_);
    const absl::StatusOr<const pb::TreeItem*> file = links.Find(keys::OfNumber(hard_link));
    if (!absl::IsDataLoss(file.status())) RETURN_IF_ERROR(file.status());
    return file.value_or(nullptr) == nullptr ? std::nullopt : std::optional(**file);
  }

  // Leaves out the pages that are gone, and returns whether the file is whole.
  absl::StatusOr<bool> RepairFile(pb::TreeItem& file) {
    if (!S_ISREG(file.attributes().mode())) return true;
    uint64_t kept_bytes = 0;
    if (file.has_page()) {
      ASSIGN_OR_RETURN(const auto bytes, MeasurePage(store_, chunks_, file.page(), kPageBytes));
      if (!bytes) file.clear_page();
      kept_bytes = bytes.value_or(0);
    }
    MapBuilder kept(blocks_, pb::TreeBlock::PAGES);
    for (TreeCursor pages(blocks_, file.tree());; pages.Skip()) {
      const absl::StatusOr<const pb::TreeItem*> page = pages.Peek();
      if (absl::IsDataLoss(page.status())) continue;
      RETURN_IF_ERROR(page.status());
      if (*page == nullptr) break;
      ASSIGN_OR_RETURN(const auto bytes, MeasurePage(store_, chunks_, (*page)->page(), kPageBytes));
      if (bytes) RETURN_IF_ERROR(kept.Add(**page));
      kept_bytes += bytes.value_or(0);
    }
    RETURN_IF_ERROR(kept.FinishInto(file));
    const bool whole = kept_bytes == file.attributes().data_bytes();
    file.mutable_attributes()->set_data_bytes(kept_bytes);
    return whole;
  }

  absl::StatusOr<bool> Revise(TreeRewriter::Names directory, pb::TreeItem& entry) {
    std::optional<pb::TreeItem> linked;
    if (entry.hard_link() != 0) {
      ASSIGN_OR_RETURN(linked, FindLinked(entry.hard_link()));
      if (!linked) report_.NoteLost(PathOf(directory, entry.key()));
      if (!linked) return false;
    }
    ASSIGN_OR_RETURN(const bool whole, RepairFile(linked ? *linked : entry));
    if (whole) return true;
    entry.set_key(WithSuffix(entry.key(), kIncompleteSuffix));
    report_.NoteIncomplete(PathOf(directory, entry.key()));
    return true;
  }

  ScratchStore& store_;
  SalvageReport& report_;
  ChunkRecords chunks_{store_};
  ScratchBlocks blocks_{store_};
  std::string snapshot_;
  pb::TreeRef hard_links_;
  TreeRewriter rewriter_{
      blocks_,
      {.revise = std::bind_front(&SharedTreeSalvage::Revise, this),
       .context =
           [this](auto, const pb::TreeRef& entries) {
             return entries.hard_links() > 0 ? hard_links_.hash() : "";
           },
       .note_missing = [this](auto directory) { report_.NoteLost(PathOf(directory, "*")); }}};
};

// Returns the blocks that neither a snapshot nor another block refers to. It marks the others in
// the place of their reference counts.
absl::StatusOr<std::vector<std::string>> FindUnreferenced(ScratchStore& store) {
  const auto mark = [&](const auto& owner) {
    return owner.has_tree() ? store.Set(keys::TreeBlockUses(owner.tree().hash()), "")
                            : absl::OkStatus();
  };
  RETURN_IF_ERROR(store.ForEach<pb::Snapshot>(
      keys::kAllSnapshots, "", [&](const pb::Snapshot& snapshot) -> absl::StatusOr<bool> {
        RETURN_IF_ERROR(mark(snapshot));
        return true;
      }));
  RETURN_IF_ERROR(store.ForEach<pb::TreeBlock>(
      keys::kAllTreeBlocks, "", [&](const pb::TreeBlock& block) -> absl::StatusOr<bool> {
        for (const pb::TreeItem& item : block.items()) RETURN_IF_ERROR(mark(item));
        return true;
      }));
  std::vector<std::string> hashes;
  RETURN_IF_ERROR(store.Scan(keys::kAllTreeBlocks, "",
                             [&](std::string_view key, std::string_view) -> absl::StatusOr<bool> {
                               ASSIGN_OR_RETURN(const auto marked,
                                                store.Get(keys::TreeBlockUses(key.substr(1))));
                               if (!marked) hashes.emplace_back(key.substr(1));
                               return true;
                             }));
  return hashes;
}

pb::TreeItem MakeFoundDirectory(std::string name) {
  pb::TreeItem directory;
  directory.set_key(std::move(name));
  pb::Attributes& attributes = *directory.mutable_attributes();
  attributes.set_mode(S_IFDIR | S_IRWXU);
  attributes.set_uid(geteuid());
  attributes.set_gid(getegid());
  attributes.mutable_ctime()->set_seconds(SecondsNow());
  *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
  return directory;
}

// Returns the top blocks whose snapshot record is lost. If there are parts of directories that
// nothing leads to, it adds one more top block, which has those under numbers.
absl::StatusOr<std::vector<pb::TreeBlock>> FindLostTrees(ScratchStore& store, BlockSink& blocks) {
  ASSIGN_OR_RETURN(const std::vector<std::string> hashes, FindUnreferenced(store));
  std::vector<pb::TreeBlock> tops;
  MapBuilder found(blocks, pb::TreeBlock::DIRECTORY);
  size_t count = 0;
  for (const std::string& hash : hashes) {
    ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks.Load(hash));
    // A top block that is listed as unused is that of a snapshot that was deleted or purged.
    ASSIGN_OR_RETURN(const auto unused, store.Get(keys::UnusedTreeBlock(hash)));
    if (block->kind() == pb::TreeBlock::TOP && !unused) tops.push_back(*block);
    if (block->kind() != pb::TreeBlock::DIRECTORY) continue;
    pb::TreeItem directory = MakeFoundDirectory(fmt::format("{:09}", ++count));
    ASSIGN_OR_RETURN(*directory.mutable_tree(), blocks.Add(*block));
    RETURN_IF_ERROR(found.Add(std::move(directory)));
  }
  pb::TreeItem root = MakeFoundDirectory("");
  RETURN_IF_ERROR(found.FinishInto(root));
  if (root.has_tree()) tops.push_back(MakeTopBlock(std::move(root), {}));
  return tops;
}

class SharedSnapshotSalvage {
 public:
  SharedSnapshotSalvage(ScratchStore& store, InodeId spare_inode, SalvageReport& report,
                        pb::VolumeCounters& counters)
      : store_(store),
        report_(report),
        counters_(counters),
        next_root_(Raw(spare_inode) | kSalvagedSnapshotBits) {}

  absl::Status Run() {
    ASSIGN_OR_RETURN(const auto lost, FindLostTrees(store_, trees_.blocks()));
    ASSIGN_OR_RETURN(auto snapshots, store_.All<pb::Snapshot>(keys::kAllSnapshots));
    for (const pb::Snapshot& snapshot : snapshots) {
      if (!snapshot.has_tree()) names_.insert(snapshot.name());
    }
    for (pb::Snapshot& snapshot : snapshots) {
      if (!snapshot.has_tree()) continue;
      RETURN_IF_ERROR(store_.Delete(keys::Snapshot(InodeId{snapshot.root()})));
      const absl::StatusOr<TreeBlockPtr> top = trees_.blocks().Load(snapshot.tree().hash());
      if (absl::IsDataLoss(top.status())) {
        report_.NoteLost(PathOf(snapshot));
        continue;
      }
      RETURN_IF_ERROR(top.status());
      RETURN_IF_ERROR(Keep(snapshot, **top));
    }
    // Only admins can see these. They count as incomplete, since nothing says what they should
    // hold.
    for (const pb::TreeBlock& top : lost) {
      pb::Snapshot snapshot;
      snapshot.set_name(fmt::format("salvaged-{}", next_root_ & ~kSharedSnapshotBits));
      snapshot.set_path("/" + snapshot.name());
      snapshot.set_seconds(SecondsNow());
      snapshot.add_ancestors(Raw(kRootInode));
      RETURN_IF_ERROR(Keep(snapshot, top));
    }
    return absl::OkStatus();
  }

 private:
  static std::string PathOf(const pb::Snapshot& snapshot) {
    return fmt::format("/{}/{}", kSnapshotDirectoryName, snapshot.name());
  }

  absl::Status Keep(pb::Snapshot& snapshot, const pb::TreeBlock& top) {
    const std::string name_if_changed = WithSuffix(snapshot.name(), kIncompleteSuffix);
    ASSIGN_OR_RETURN(const pb::TreeRef tree, trees_.Repair(name_if_changed, top));
    const bool whole = tree.hash() == snapshot.tree().hash();
    if (!whole) {
      // Its inodes have moved, so it needs numbers that no mount has cached.
      if (snapshot.first_root() == 0) snapshot.set_first_root(snapshot.root());
      snapshot.set_root(std::exchange(next_root_, next_root_ + tree.inodes()));
      snapshot.set_name(name_if_changed);
      snapshot.set_incomplete(true);
      snapshot.set_inodes(tree.inodes());
      snapshot.set_logical_bytes(tree.logical_bytes());
      *snapshot.mutable_tree() = tree;
    }
    if (!names_.insert(snapshot.name()).second)
      snapshot.set_name(WithSuffix(snapshot.name(), fmt::format(".{}", snapshot.root())));
    if (!whole) report_.NoteIncomplete(PathOf(snapshot));
    snapshot.clear_number();  // The salvage has removed the change marks.
    CountSharedSnapshot(snapshot, 1, counters_);
    pb::EntryRecord end;
    end.set_inode(snapshot.root());
    RETURN_IF_ERROR(store_.Put(keys::SnapshotEnd(LastInodeOf(snapshot)), end));
    return store_.Put(keys::Snapshot(InodeId{snapshot.root()}), snapshot);
  }

  ScratchStore& store_;
  SalvageReport& report_;
  pb::VolumeCounters& counters_;
  SharedTreeSalvage trees_{store_, report_};
  uint64_t next_root_;
  std::set<std::string> names_;
};

}  // namespace

absl::Status SalvageSharedSnapshots(ScratchStore& store, InodeId spare_inode, SalvageReport& report,
                                    pb::VolumeCounters& counters) {
  return SharedSnapshotSalvage(store, spare_inode, report, counters).Run();
}

}  // namespace evenfs::server
