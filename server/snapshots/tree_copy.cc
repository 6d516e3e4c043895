#include "server/snapshots/tree_copy.h"

#include <sys/stat.h>

#include <future>

#include "absl/container/flat_hash_set.h"
#include "common/base/units.h"
#include "server/chunks/recipe_editor.h"
#include "server/chunks/recipes.h"
#include "server/namespace/links.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_walk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// The work in one commit, in units of one inode copied. Mounts' commits wait for one step at most.
constexpr size_t kEffortInCopyStep = 4096;
constexpr size_t kSlicesLikeAnInode = 16;
constexpr size_t kXattrBytesLikeAnInode = 512;
constexpr size_t kEffortOfReturn = 8;
constexpr uint64_t kRoomForCopyStep = 4 * kMiB;
constexpr size_t kMaxOpenLinks = 3'000'000;

// An entry and the first pages of its file. Without `step`, further pages of the previous file.
struct TreePiece {
  std::optional<TreeWalk::Step> step;
  std::vector<std::pair<uint64_t, Slices>> pages;
};

class TreeReader {
 public:
  TreeReader(const Reader& view, InodeId top, const std::string& only_file)
      : view_(view),
        walk_(view, top, only_file),
        entries_left_(only_file.empty() ? UINT64_MAX : 1) {}

  // Returns the pieces for one commit. The result is empty at the end of the tree.
  absl::StatusOr<std::vector<TreePiece>> Next() {
    std::vector<TreePiece> pieces;
    for (effort_ = 0; effort_ < kEffortInCopyStep; ++effort_) {
      TreePiece piece;
      if (!next_page_) {
        if (entries_left_ == 0) break;
        --entries_left_;
        ASSIGN_OR_RETURN(piece.step, walk_.Next());
        if (!piece.step) break;
        // Returning to a parent directory costs extra: its record may be large, and is written
        // again.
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
      if (IsTruncatedAway(file_, number, link)) return true;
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
  uint64_t entries_left_;
  pb::InodeRecord file_;
  std::optional<uint64_t> next_page_;  // The next page of `file_`, unless all have been read.
  size_t effort_ = 0;
  size_t depth_ = 0;
};

class TreeBuilder {
 public:
  TreeBuilder(TreeCopyLock& tree_copy_lock, const pb::InodeRecord& top,
              const TreeCopyOptions& options)
      : tree_copy_lock_(tree_copy_lock), top_(top), options_(options) {}

  const CopiedTree& tree() const { return tree_; }

  absl::Status Add(Transaction& transaction, std::span<const TreePiece> pieces) {
    ChunkTable chunks(transaction);
    RecipeEditor recipes(transaction, chunks);
    Totals totals(transaction);
    if (path_.empty()) {
      path_.push_back(Clone(transaction, totals, top_));
      Links::MakeRoot(*path_[0].mutable_attributes(), kSnapshotDirectoryInode);
      tree_.root = IdOfCopy(path_[0]);
      transaction.Mark(keys::DetachedTree(tree_.root));
      tree_copy_lock_.BeginBuilding(tree_.root);
    }
    for (const TreePiece& piece : pieces) {
      if (piece.step) RETURN_IF_ERROR(AddEntry(transaction, totals, *piece.step));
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

  // A path can be deep and its directories' records large, so a step writes only the changed ones.
  void PutIfChanged(Transaction& transaction, const pb::InodeRecord& directory) {
    if (changed_.erase(IdOfCopy(directory)) > 0)
      transaction.Put(keys::Inode(IdOfCopy(directory)), directory);
  }

  // Returns a copy of the inode that has a new number, and as yet no links, entries or data.
  pb::InodeRecord Clone(Transaction& transaction, Totals& totals, const pb::InodeRecord& record) {
    const pb::Attributes& original = record.attributes();
    if (!record.turn().unfinished().empty()) tree_.has_unfinished_backup = true;
    pb::InodeRecord copy;
    pb::Attributes& attributes = *copy.mutable_attributes() = original;
    pb::VolumeCounters& counters = transaction.counters();
    attributes.set_inode(counters.next_inode() | (options_.frozen ? kSnapshotBit : 0));
    counters.set_next_inode(counters.next_inode() + 1);
    Links::Reset(attributes);
    attributes.clear_data_bytes();
    options_.label.PutOn(attributes);
    totals.Count(attributes, 1);
    if (S_ISDIR(original.mode())) changed_.insert(IdOfCopy(copy));
    ++tree_.inodes;
    tree_.logical_bytes += attributes.size();
    return copy;
  }

  absl::Status AddEntry(Transaction& transaction, Totals& totals, const TreeWalk::Step& step) {
    for (; path_.size() > step.depth + 1; path_.pop_back()) PutIfChanged(transaction, path_.back());
    const pb::Attributes& original = step.inode.attributes();
    changed_.insert(IdOfCopy(path_.back()));
    file_.reset();
    const auto link = [&](pb::InodeRecord& copy) {
      return Links(transaction)
          .Add(*path_.back().mutable_attributes(), step.name, *copy.mutable_attributes());
    };
    if (const auto linked = links_.find(original.inode()); linked != links_.end()) {
      ASSIGN_OR_RETURN(auto copy,
                       transaction.Require<pb::InodeRecord>(keys::Inode(linked->second)));
      RETURN_IF_ERROR(link(copy));
      transaction.Put(keys::Inode(linked->second), copy);
      if (copy.attributes().link_count() == original.link_count()) links_.erase(linked);
      return absl::OkStatus();
    }
    pb::InodeRecord copy = Clone(transaction, totals, step.inode);
    RETURN_IF_ERROR(link(copy));
    if (S_ISDIR(original.mode())) {
      path_.push_back(std::move(copy));
      return absl::OkStatus();
    }
    if (original.link_count() > 1) links_[original.inode()] = IdOfCopy(copy);
    file_ = std::move(copy);
    if (links_.size() <= kMaxOpenLinks) return absl::OkStatus();
    return Error(
        Code::kResourceExhausted,
        "the tree has over {} files with several links; snapshot its directories one by one",
        kMaxOpenLinks);
  }

  TreeCopyLock& tree_copy_lock_;
  const pb::InodeRecord& top_;
  const TreeCopyOptions& options_;
  CopiedTree tree_;
  std::vector<pb::InodeRecord> path_;  // The new directories on the walk's current path.
  // The new file that pages are added to. Empty after a directory or an additional hard link.
  std::optional<pb::InodeRecord> file_;
  // The directories in `path_` that have changed since they were last written.
  absl::flat_hash_set<InodeId> changed_;
  // Maps an original inode to its new inode, while more of its hard links may follow.
  absl::flat_hash_map<uint64_t, InodeId> links_;
};

}  // namespace

absl::StatusOr<CopiedTree> CopyTree(Metadata& metadata, TreeCopyLock& tree_copy_lock,
                                    const Reader& view, const pb::InodeRecord& top,
                                    const TreeCopyOptions& options) {
  TreeReader reader(view, InodeId{top.attributes().inode()}, options.only_file);
  TreeBuilder builder(tree_copy_lock, top, options);
  ASSIGN_OR_RETURN(std::vector<TreePiece> pieces, reader.Next());
  do {
    // Read the next step while this one is committed, or afterwards if no thread can be started.
    auto next =
        std::async(std::launch::async | std::launch::deferred, [&] { return reader.Next(); });
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), options.cancelled).Check());
    ASSIGN_OR_RETURN(const uint64_t room, metadata.Room());
    if (room < kRoomForCopyStep)
      return absl::ResourceExhaustedError(
          "the metadata disk is full; make room on it, or delete snapshots");
    RETURN_IF_ERROR(metadata.Commit(
        [&](Transaction& transaction) { return builder.Add(transaction, pieces); }));
    ASSIGN_OR_RETURN(pieces, next.get());
  } while (!pieces.empty());
  return builder.tree();
}

}  // namespace evenfs::server
