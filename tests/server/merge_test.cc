// Two sides change one tree at random, and the batches of the side that is late are merged.

#include "server/maintenance/check/check.h"
#include "server/namespace/tree_walk.h"
#include "tests/server/commit_fixture.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// A tree as one mount sees it. Each version of each file has a size that no other has, by which it
// can be found again.
struct ModelTree {
  struct Node {
    bool is_directory = false;
    uint64_t generation = 0;
    uint64_t size = 0;

    bool operator==(const Node&) const = default;
  };
  using Place = std::pair<uint64_t, std::string>;

  uint64_t At(const Place& place) const { return entries.contains(place) ? entries.at(place) : 0; }

  uint32_t LinksTo(uint64_t inode) const {
    return static_cast<uint32_t>(
        std::ranges::count_if(entries, [&](const auto& entry) { return entry.second == inode; }));
  }

  bool IsWithin(uint64_t inner, uint64_t directory) const {
    return inner == directory || std::ranges::any_of(entries, [&](const auto& entry) {
             return entry.first.first == directory && IsWithin(inner, entry.second);
           });
  }

  bool IsEmpty(uint64_t inode) const {
    return std::ranges::none_of(entries,
                                [&](const auto& entry) { return entry.first.first == inode; });
  }

  void Unlink(const Place& place) {
    const uint64_t inode = entries.at(place);
    entries.erase(place);
    if (LinksTo(inode) == 0) nodes.erase(inode);
  }

  std::map<uint64_t, Node> nodes;
  std::map<Place, uint64_t> entries;
};

class RandomMerge : public CommitTest {
 protected:
  // Few names, so that the two sides often choose the same.
  ModelTree::Place AnyPlace(const ModelTree& tree) {
    std::vector<uint64_t> directories;
    for (const auto& [inode, node] : tree.nodes) {
      if (node.is_directory) directories.push_back(inode);
    }
    return {random_.Pick(directories), random_.Pick<std::string>({"a", "b", "c"})};
  }

  // Makes one change that a file system would allow, or none.
  void Step(ModelTree& tree) {
    const ModelTree::Place place = AnyPlace(tree);
    const uint64_t inode = tree.At(place);
    if (inode == 0) {
      const bool is_directory = random_.OneIn(3);
      tree.nodes[next_inode_] = {is_directory, is_directory ? 0U : 1U,
                                 is_directory ? 0 : ++last_size_};
      tree.entries[place] = next_inode_++;
      return;
    }
    const bool is_directory = tree.nodes.at(inode).is_directory;
    const ModelTree::Place other = AnyPlace(tree);
    const uint64_t replaced = tree.At(other);
    switch (random_.Below(4)) {
      case 0:
        if (!is_directory)
          tree.nodes[inode] = {false, tree.nodes[inode].generation + 1, ++last_size_};
        break;
      case 1:
        if (tree.IsEmpty(inode)) tree.Unlink(place);
        break;
      case 2:
        if (!is_directory && replaced == 0) tree.entries[other] = inode;
        break;
      default:
        if (replaced == inode || tree.IsWithin(other.first, inode)) break;
        if (replaced != 0 &&
            (tree.nodes.at(replaced).is_directory != is_directory || !tree.IsEmpty(replaced)))
          break;
        if (replaced != 0) tree.Unlink(other);
        tree.entries[other] = inode;
        tree.entries.erase(place);
    }
  }

  void DescribeInode(uint64_t inode, const ModelTree& before, const ModelTree& after) {
    const bool created = !before.nodes.contains(inode);
    const bool deleted = !after.nodes.contains(inode);
    const ModelTree::Node& node = (deleted ? before : after).nodes.at(inode);
    pb::InodeChange& change =
        *Change(inode, node.is_directory ? S_IFDIR : S_IFREG).mutable_change();
    change.set_created(created);
    change.set_deleted(deleted);
    change.mutable_attributes()->set_link_count(inode == top_ ? 1 : after.LinksTo(inode));
    change.mutable_attributes()->set_generation(node.generation);
    change.mutable_attributes()->set_size(node.size);
    const uint64_t base = created ? 0 : before.nodes.at(inode).generation;
    if (base == node.generation) return;
    change.mutable_content()->set_base_generation(base);
    change.mutable_content()->set_truncate_to(0);
  }

  // Changes the tree at random, and commits the difference as one batch.
  void ChangeAndCommit(ModelTree& tree, int steps) {
    const ModelTree before = tree;
    for (; steps > 0; --steps) Step(tree);
    Begin();
    std::set<uint64_t> touched;
    std::map<ModelTree::Place, uint64_t> places = before.entries;
    places.insert(tree.entries.begin(), tree.entries.end());
    for (const auto& [place, unused] : places) {
      if (before.At(place) == tree.At(place)) continue;
      Name(place.first, place.second, before.At(place), tree.At(place));
      touched.insert({place.first, before.At(place), tree.At(place)});
    }
    for (const auto& [inode, node] : tree.nodes) {
      if (before.nodes.contains(inode) && before.nodes.at(inode) != node) touched.insert(inode);
    }
    touched.erase(0);
    for (const uint64_t inode : touched) DescribeInode(inode, before, tree);
    ASSERT_EQ(Commit(), absl::OkStatus()) << request_.DebugString();
  }

  // Starts a tree in a directory of its own.
  ModelTree BeginTree() {
    pb::ReserveInodesResponse reserved;
    Must(server::ReserveInodes(*metadata_, Scope{}, reserved));
    top_ = reserved.first();
    next_inode_ = top_ + 1;
    Begin();
    Change(top_, S_IFDIR).mutable_change()->set_created(true);
    Name(Raw(kRootInode), std::to_string(top_), 0, top_);
    Must(Commit());
    return {.nodes = {{top_, {.is_directory = true}}}};
  }

  // Returns the sizes of the files that can be reached from the root, and counts the names that a
  // merge has given.
  std::set<uint64_t> StoredSizes(int& conflicts) {
    const auto reader = metadata_->Snapshot();
    std::set<uint64_t> sizes;
    conflicts = 0;
    server::TreeWalk walk(*reader, kRootInode);
    while (const auto step = Must(walk.Next())) {
      sizes.insert(step->inode.attributes().size());
      if (step->name.find(".conflict-") != std::string::npos) ++conflicts;
    }
    return sizes;
  }

  Random random_;
  uint64_t top_ = 0;
  uint64_t next_inode_ = 0;
  uint64_t last_size_ = 0;
};

TEST_F(RandomMerge, KeepsWhatEitherSideWroteAndLeavesATree) {
  const uint64_t rounds = Setting("EVENFS_TEST_MERGES", 150);
  int conflicts = 0;
  for (uint64_t round = 0; round < rounds; ++round) {
    SCOPED_TRACE(round);
    ModelTree theirs = BeginTree();
    ASSERT_NO_FATAL_FAILURE(ChangeAndCommit(theirs, 10));
    ModelTree ours = theirs;
    const uint64_t last_common_size = last_size_;
    ASSERT_NO_FATAL_FAILURE(ChangeAndCommit(theirs, 8));
    Must(server::OpenLeaseExpiry(*metadata_, "mount"));
    for (int batch = 0; batch < 3; ++batch) ASSERT_NO_FATAL_FAILURE(ChangeAndCommit(ours, 4));
    Must(server::CloseLeaseExpiry(*metadata_, "mount"));

    const std::set<uint64_t> stored = StoredSizes(conflicts);
    for (const auto& [side, other] : {std::pair(&ours, &theirs), std::pair(&theirs, &ours)}) {
      for (const auto& [inode, node] : side->nodes) {
        const bool both_kept = other->nodes.contains(inode) && other->nodes.at(inode) == node;
        if (node.is_directory || (node.size <= last_common_size && !both_kept)) continue;
        ASSERT_TRUE(stored.contains(node.size))
            << (side == &ours ? "our" : "their") << " version of inode " << inode << " is lost";
      }
    }
  }
  EXPECT_GT(conflicts, 0) << "the two sides never collided";

  pb::CheckResponse report;
  const auto reader = metadata_->Snapshot();
  server::CheckRun run(*reader, [] { return false; }, report);
  Must(server::CheckNamespace(run));
  EXPECT_EQ(report.finding_count(), 0) << report.DebugString();
}

}  // namespace
}  // namespace evenfs::test
