#include "server/snapshots/tree_copy.h"

#include <sys/stat.h>

#include <future>

#include "absl/container/flat_hash_set.h"
#include "common/base/units.h"
#include "server/chunks/recipe_editor.h"
#include "server/namespace/totals.h"
#include "server/chunks/recipes.h"
#include "server/namespace/tree_walk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// In inodes. Mounts' commits wait for one step at most.
constexpr size_t kEffortInCopyStep = 4096;
constexpr size_t kSlicesLikeAnInode = 16;
constexpr size_t kXattrBytesLikeAnInode = 512;
constexpr size_t kEffortOfReturn = 8;
constexpr uint64_t kRoomForCopyStep = 4 * kMiB;
constexpr size_t kMostOpenLinks = 3'000'000;

// A name and some pages of its file, or without a name, more pages of the file before.
struct TreePiece {
  std::optional<TreeWalk::Step> step;
  std::vector<std::pair<uint64_t, Slices>> pages;
};

class TreeReader {
 public:
  TreeReader(const Reader& view, InodeId top) : view_(view), walk_(view, top) {}

  // Empty at the end.
  absl::StatusOr<std::vector<TreePiece>> Next() {
    std::vector<TreePiece> pieces;
    for (effort_ = 0; effort_ < kEffortInCopyStep; ++effort_) {
      TreePiece piece;
      if (!next_page_) {
        ASSIGN_OR_RETURN(piece.step, walk_.Next());
        if (!piece.step) break;
        // The directory that the walk comes back to may be large, and is written again.
        if (piece.step->depth < std::exchange(depth_, piece.step->depth))
          effort_ += kEffortOfReturn;
        file_ = piece.step->inode;
        effort_ += file_.attributes().xattrs().size() / kXattrBytesLikeAnInode;
        if (file_.attributes().size() > 0) next_page_ = 0;
      }
      if (next_page_) RETURN_IF_ERROR(ReadPages(piece));
      pieces.push_back(std::move(piece));
    }
    return pieces;
  }

 private:
  absl::Status ReadPages(TreePiece& piece) {
    const InodeId id{file_.attributes().inode()};
    const std::string first = keys::Page(id, *std::exchange(next_page_, std::nullopt));
    const auto take = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
      const uint64_t number = keys::LastNumber(key);
      if (effort_ > kEffortInCopyStep && !piece.pages.empty()) {
        next_page_ = number;
        return false;
      }
      ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
      if (IsCutOff(file_, number, link)) return true;
      ASSIGN_OR_RETURN(piece.pages.emplace_back(number, Slices()).second, SlicesOf(view_, link));
      effort_ += 1 + piece.pages.back().second.size() / kSlicesLikeAnInode;
      return true;
    };
    if (file_.attributes().size() > kPageBytes) return view_.Scan(keys::PagesOf(id), first, take);
    // Most files have one page, and a look-up costs a fraction of a scan.
    ASSIGN_OR_RETURN(const auto only, view_.Get(first));
    return only ? take(first, *only).status() : absl::OkStatus();
  }

  const Reader& view_;
  TreeWalk walk_;
  pb::InodeRecord file_;
  std::optional<uint64_t> next_page_;  // Of that file, unless all have been read.
  size_t effort_ = 0;
  size_t depth_ = 0;
};

class TreeBuilder {
 public:
  TreeBuilder(Workshop& workshop, const pb::InodeRecord& top, const CopyTerms& terms)
      : workshop_(workshop), top_(top), terms_(terms) {}

  const CopiedTree& tree() const { return tree_; }

  absl::Status Add(Transaction& transaction, std::span<const TreePiece> pieces) {
    ChunkTable chunks(transaction);
    RecipeEditor recipes(transaction, chunks);
    Totals totals(transaction);
    if (path_.empty()) {
      path_.push_back(Clone(transaction, totals, top_.attributes(), kShelfInode));
      tree_.root = IdOfCopy(path_[0]);
      transaction.Mark(keys::LooseTree(tree_.root));
      workshop_.BeginBuilding(tree_.root);
    }
    for (const TreePiece& piece : pieces) {
      if (piece.step) RETURN_IF_ERROR(AddName(transaction, totals, *piece.step));
      if (!file_) continue;
      for (const auto& [number, slices] : piece.pages)
        RETURN_IF_ERROR(recipes.AddPage(*file_, number, slices));
      transaction.Put(keys::Inode(IdOfCopy(*file_)), *file_);
    }
    for (const pb::InodeRecord& directory : path_) PutIfChanged(transaction, directory);
    RETURN_IF_ERROR(totals.Flush());
    return chunks.Flush();
  }

 private:
  static InodeId IdOfCopy(const pb::InodeRecord& copy) {
    return InodeId{copy.attributes().inode()};
  }

  // A path can be deep and its directories large, so a step writes only those that it has changed.
  void PutIfChanged(Transaction& transaction, const pb::InodeRecord& directory) {
    if (changed_.erase(IdOfCopy(directory)) > 0)
      transaction.Put(keys::Inode(IdOfCopy(directory)), directory);
  }

  // With one name, and as yet nothing in it.
  pb::InodeRecord Clone(Transaction& transaction, Totals& totals, const pb::Attributes& original,
                        InodeId parent) {
    pb::InodeRecord copy;
    pb::Attributes& attributes = *copy.mutable_attributes() = original;
    pb::Ledger& ledger = transaction.ledger();
    attributes.set_inode(ledger.next_inode() | (terms_.frozen ? kFrozenBit : 0));
    ledger.set_next_inode(ledger.next_inode() + 1);
    attributes.set_names(1);
    attributes.set_parent(S_ISDIR(original.mode()) ? Raw(parent) : 0);
    attributes.clear_entries();
    attributes.clear_subdirectories();
    attributes.clear_data_bytes();
    terms_.label.PutOn(attributes);
    totals.Count(attributes, 1);
    if (S_ISDIR(original.mode())) changed_.insert(IdOfCopy(copy));
    ++tree_.inodes;
    tree_.logical_bytes += attributes.size();
    return copy;
  }

  absl::Status AddName(Transaction& transaction, Totals& totals, const TreeWalk::Step& step) {
    for (; path_.size() > step.depth + 1; path_.pop_back()) PutIfChanged(transaction, path_.back());
    const pb::Attributes& original = step.inode.attributes();
    const InodeId directory = IdOfCopy(path_.back());
    pb::Attributes& counts = *path_.back().mutable_attributes();
    counts.set_entries(counts.entries() + 1);
    changed_.insert(directory);
    file_.reset();
    pb::EntryRecord entry;
    if (S_ISDIR(original.mode())) {
      counts.set_subdirectories(counts.subdirectories() + 1);
      entry.set_inode(
          path_.emplace_back(Clone(transaction, totals, original, directory)).attributes().inode());
    } else if (const auto linked = links_.find(original.inode()); linked != links_.end()) {
      ASSIGN_OR_RETURN(auto copy,
                       transaction.Require<pb::InodeRecord>(keys::Inode(linked->second)));
      copy.mutable_attributes()->set_names(copy.attributes().names() + 1);
      transaction.Put(keys::Inode(linked->second), copy);
      entry.set_inode(Raw(linked->second));
      if (copy.attributes().names() == original.names()) links_.erase(linked);
    } else {
      entry.set_inode(
          file_.emplace(Clone(transaction, totals, original, directory)).attributes().inode());
      if (original.names() > 1) links_[original.inode()] = IdOfCopy(*file_);
      if (links_.size() > kMostOpenLinks)
        return Error(
            Code::kResourceExhausted,
            "the tree has over {} files with several names; take its directories one by one",
            kMostOpenLinks);
    }
    transaction.Put(keys::Entry(directory, step.name), entry);
    transaction.Mark(keys::Parent(InodeId{entry.inode()}, directory, step.name));
    return absl::OkStatus();
  }

  Workshop& workshop_;
  const pb::InodeRecord& top_;
  const CopyTerms& terms_;
  CopiedTree tree_;
  std::vector<pb::InodeRecord> path_;     // The copies of the directories that the walk is in.
  std::optional<pb::InodeRecord> file_;   // The copy that pages go to. A further name needs none.
  absl::flat_hash_set<InodeId> changed_;  // Of those directories, since they were last put.
  absl::flat_hash_map<uint64_t, InodeId> links_;  // The copies of files that have more names.
};

}  // namespace

absl::StatusOr<CopiedTree> CopyTree(Core& core, const Reader& view, const pb::InodeRecord& top,
                                    const CopyTerms& terms) {
  TreeReader reader(view, InodeId{top.attributes().inode()});
  TreeBuilder builder(core.workshop, top, terms);
  ASSIGN_OR_RETURN(std::vector<TreePiece> pieces, reader.Next());
  do {
    // The next step is read while this one is committed.
    // Without a thread to spare, it is read afterwards.
    auto next =
        std::async(std::launch::async | std::launch::deferred, [&] { return reader.Next(); });
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), terms.cancelled).Check());
    ASSIGN_OR_RETURN(const uint64_t room, core.metadata.Room());
    if (room < kRoomForCopyStep)
      return absl::ResourceExhaustedError(
          "the metadata disk is full; make room on it, or delete snapshots");
    RETURN_IF_ERROR(core.metadata.Commit(
        [&](Transaction& transaction) { return builder.Add(transaction, pieces); }));
    ASSIGN_OR_RETURN(pieces, next.get());
  } while (!pieces.empty());
  return builder.tree();
}

}  // namespace evenfs::server
