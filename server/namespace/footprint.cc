#include "server/namespace/footprint.h"

#include <sys/stat.h>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "common/chunk/frame.h"
#include "common/chunk/page.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/recipes.h"
#include "server/chunks/waste.h"
#include "server/namespace/tree_walk.h"
#include "server/store/blocks/tree_cursor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Sums how much of each chunk's reference count is due to the files that a walk has visited. A
// shared page holds a single reference, so each file that shares it contributes a fraction. A
// file's contribution is likewise divided among its hard links.
class ReferenceCount {
 public:
  explicit ReferenceCount(size_t limit) : limit_(limit) {}

  void Add(ChunkId chunk, double part) {
    if (IsSampled(chunk)) parts_[chunk] += part;
    while (parts_.size() > limit_) {
      ++halvings_;
      absl::erase_if(parts_, [&](const auto& entry) { return !IsSampled(entry.first); });
    }
  }

  uint64_t scale() const { return uint64_t{1} << halvings_; }
  std::vector<std::pair<ChunkId, double>> Sorted() const {
    std::vector<std::pair<ChunkId, double>> sorted(parts_.begin(), parts_.end());
    std::ranges::sort(sorted);
    return sorted;
  }

 private:
  bool IsSampled(ChunkId chunk) const {
    constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    return Raw(chunk) * kGoldenRatio <= UINT64_MAX >> halvings_;
  }

  const size_t limit_;
  int halvings_ = 0;
  absl::flat_hash_map<ChunkId, double> parts_;
};

// Adds the share `part` of a reference to the page.
absl::Status AddPage(const Reader& reader, const pb::PageLink& link, double part,
                     ReferenceCount& reference_count) {
  pb::SharedPage shared;
  if (!link.has_single_slice()) {
    ASSIGN_OR_RETURN(shared, reader.Require<pb::SharedPage>(keys::SharedPage(link.shared_hash())));
  }
  ASSIGN_OR_RETURN(const Slices slices,
                   DecodePage(link.has_single_slice() ? link.single_slice() : shared.page()));
  part /= std::max(static_cast<double>(shared.reference_count()), 1.0);
  for (const Slice& slice : slices) reference_count.Add(slice.chunk, part);
  return absl::OkStatus();
}

class FootprintWalk {
 public:
  FootprintWalk(const Reader& reader, const std::function<bool()>& cancelled,
                ReferenceCount& reference_count, pb::GetFootprintResponse& response)
      : reader_(reader),
        cancelled_(cancelled),
        reference_count_(reference_count),
        response_(response) {}

  absl::Status Add(InodeId root) {
    if (root == kSnapshotDirectoryInode) {
      return reader_.ForEach<pb::Snapshot>(keys::kAllSnapshots, "",
                                           [&](const pb::Snapshot& each) -> absl::StatusOr<bool> {
                                             RETURN_IF_ERROR(Add(InodeId{each.root()}));
                                             return true;
                                           });
    }
    ASSIGN_OR_RETURN(const auto snapshot, reader_.Find<pb::Snapshot>(keys::Snapshot(root)));
    if (snapshot && snapshot->has_tree()) return AddShared(snapshot->tree());
    ASSIGN_OR_RETURN(const auto top, reader_.Find<pb::InodeRecord>(keys::Inode(root)));
    if (!top) return absl::NotFoundError("the file is gone");
    RETURN_IF_ERROR(AddFile(*top));
    for (TreeWalk walk(reader_, root); !cancelled_();) {
      ASSIGN_OR_RETURN(const auto step, walk.Next());
      if (!step) return absl::OkStatus();
      RETURN_IF_ERROR(AddFile(step->inode));
    }
    return absl::CancelledError("interrupted");
  }

 private:
  absl::Status AddFile(const pb::InodeRecord& inode) {
    if (!S_ISREG(inode.attributes().mode())) return absl::OkStatus();
    response_.set_files(response_.files() + 1);
    response_.set_logical_bytes(response_.logical_bytes() + inode.attributes().size());
    const InodeId id{inode.attributes().inode()};
    // A part of a shared snapshot cannot be deleted alone, and so frees nothing.
    const double part =
        IsInSharedSnapshot(id) ? 0 : 1.0 / std::max(inode.attributes().link_count(), 1U);
    return reader_.Scan(keys::PagesOf(id), "",
                        [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
                          ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
                          if (!IsTruncatedAway(inode, keys::LastNumber(key), link))
                            RETURN_IF_ERROR(AddPage(reader_, link, part, reference_count_));
                          return true;
                        });
  }

  // Plays the deletion of the snapshot through. A block is read when it is first met, and its pages
  // count once its last reference has gone. So no block is read more than twice.
  absl::Status AddShared(const pb::TreeRef& top) {
    RETURN_IF_ERROR(CountFiles(top));
    // A block, and whether a reference to it goes.
    for (std::vector<std::pair<std::string, bool>> waiting = {{top.hash(), true}};
         !waiting.empty();) {
      const auto [hash, released] = std::move(waiting.back());
      waiting.pop_back();
      const auto [left, is_new] = references_left_.try_emplace(hash);
      if (is_new) {
        if (cancelled_()) return absl::CancelledError("interrupted");
        ASSIGN_OR_RETURN(const auto uses,
                         reader_.Require<pb::TreeBlockUses>(keys::TreeBlockUses(hash)));
        left->second = uses.reference_count();
      }
      const bool goes = released && --left->second == 0;
      if (goes) references_left_.erase(left);
      if (!goes && !is_new) continue;
      ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks_.Load(hash));
      for (const pb::TreeItem& item : block->items()) {
        if (item.has_tree()) waiting.emplace_back(item.tree().hash(), goes);
        if (item.has_page())
          RETURN_IF_ERROR(AddPage(reader_, item.page(), goes ? 1 : 0, reference_count_));
      }
    }
    return absl::OkStatus();
  }

  // A file counts once for each of its names.
  absl::Status CountFiles(const pb::TreeRef& top) {
    ASSIGN_OR_RETURN(const TreeBlockPtr block, blocks_.Load(top.hash()));
    response_.set_files(response_.files() + RootIn(*block).tree().regular_files());
    response_.set_logical_bytes(response_.logical_bytes() + RootIn(*block).tree().logical_bytes());
    for (TreeCursor links(blocks_, HardLinksIn(*block));; links.Skip()) {
      ASSIGN_OR_RETURN(const pb::TreeItem* item, links.Peek());
      if (item == nullptr) return absl::OkStatus();
      const pb::Attributes& file = item->attributes();
      if (S_ISREG(file.mode())) response_.set_files(response_.files() + file.link_count());
      response_.set_logical_bytes(response_.logical_bytes() + file.size() * file.link_count());
    }
  }

  const Reader& reader_;
  const StoredBlocks blocks_{reader_};
  const std::function<bool()>& cancelled_;
  ReferenceCount& reference_count_;
  pb::GetFootprintResponse& response_;
  absl::flat_hash_map<std::string, uint64_t> references_left_;
};

// Adds up the space that chunks take, and what deleting the files that have them would free.
class SpaceTally {
 public:
  SpaceTally(const Reader& reader, std::span<const pb::NodeStatus> nodes, uint64_t scale,
             pb::GetFootprintResponse& response)
      : reader_(reader),
        estimator_(NodeMap({nodes.begin(), nodes.end()})),
        scale_(scale),
        response_(response) {}

  // `parts` has each chunk of the files, with their part of its references from slices.
  absl::Status Add(std::span<const std::pair<ChunkId, double>> parts) {
    // For each base: how many of its deltas would go with the files.
    absl::btree_map<ChunkId, uint64_t> bases;
    for (const auto& [id, part] : parts) {
      ASSIGN_OR_RETURN(const ChunkUses uses, chunks_.Uses(id));
      ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks_.Require(id));
      const pb::ChunkLocation& at = chunk->location;
      response_.set_deduplicated_bytes(response_.deduplicated_bytes() + scale_ * at.length());
      if (IsDelta(at)) bases[ChunkId{at.base()}] += HasAll(part, uses) ? 1 : 0;
    }
    for (const auto& [id, part] : parts) {
      const auto base = bases.extract(id);
      RETURN_IF_ERROR(AddChunk(id, part, base ? base.mapped() : 0));
    }
    for (const auto& [id, deltas] : bases) RETURN_IF_ERROR(AddChunk(id, 0, deltas));

    response_.set_raw_bytes(static_cast<uint64_t>(raw_bytes_));
    double freed_bytes = 0;
    for (const auto& [stripe, bytes] : unshared_bytes_) {
      ASSIGN_OR_RETURN(holder_, reader_.Require<pb::StripeRecord>(keys::Stripe(stripe)));
      freed_bytes += estimator_.Gain(holder_, bytes);
    }
    response_.set_freed_bytes(static_cast<uint64_t>(std::max(freed_bytes, 0.0)));
    return absl::OkStatus();
  }

  uint64_t BytesOn(uint32_t node) { return bytes_by_node_[node]; }

 private:
  static bool HasAll(double part, ChunkUses uses) {
    constexpr double kRoundingError = 1e-7;
    return part + kRoundingError >= static_cast<double>(uses.slices);
  }

  absl::Status AddChunk(ChunkId id, double part, uint64_t deltas) {
    ASSIGN_OR_RETURN(const ChunkUses uses, chunks_.Uses(id));
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks_.Require(id));
    const pb::ChunkLocation& at = chunk->location;
    if (holder_.stripe().id() != at.stripe()) {
      ASSIGN_OR_RETURN(holder_,
                       reader_.Require<pb::StripeRecord>(keys::Stripe(StripeId{at.stripe()})));
    }
    const uint64_t bytes = scale_ * StoredShare(at);
    bytes_by_node_[holder_.stripe().shards(static_cast<int>(at.shard())).node()] += bytes;
    if (HasAll(part, uses) && deltas >= uses.deltas) {
      unshared_bytes_[StripeId{at.stripe()}] += bytes;
    } else {
      response_.set_shared_bytes(response_.shared_bytes() + bytes);
    }
    raw_bytes_ += static_cast<double>(bytes) * estimator_.Overhead(holder_.stripe());
    return absl::OkStatus();
  }

  const Reader& reader_;
  const WasteEstimator estimator_;
  const uint64_t scale_;
  pb::GetFootprintResponse& response_;
  ChunkRecords chunks_{reader_};
  pb::StripeRecord holder_;
  absl::flat_hash_map<uint32_t, uint64_t> bytes_by_node_;
  std::map<StripeId, uint64_t> unshared_bytes_;
  double raw_bytes_ = 0;
};

}  // namespace

absl::Status MeasureFootprint(const Reader& reader, InodeId root,
                              std::span<const pb::NodeStatus> nodes,
                              const std::function<bool()>& cancelled,
                              pb::GetFootprintResponse& response, size_t max_chunks) {
  ReferenceCount reference_count(max_chunks);
  RETURN_IF_ERROR(FootprintWalk(reader, cancelled, reference_count, response).Add(root));
  response.set_sampled(reference_count.scale() > 1);
  SpaceTally tally(reader, nodes, reference_count.scale(), response);
  RETURN_IF_ERROR(tally.Add(reference_count.Sorted()));
  for (const pb::NodeStatus& node : nodes) {
    const uint64_t bytes = tally.BytesOn(node.record().id());
    if (bytes == 0 && node.record().state() != pb::NODE_STATE_ACTIVE) continue;
    pb::GetFootprintResponse::Part& part = *response.add_parts();
    *part.mutable_node() = node;
    part.set_bytes(bytes);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
