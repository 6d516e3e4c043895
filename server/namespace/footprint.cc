#include "server/namespace/footprint.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_map.h"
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

}  // namespace

absl::Status MeasureFootprint(const Reader& reader, InodeId root,
                              std::span<const pb::NodeStatus> nodes,
                              const std::function<bool()>& cancelled,
                              pb::GetFootprintResponse& response, size_t max_chunks) {
  constexpr double kRoundingError = 1e-7;
  ReferenceCount reference_count(max_chunks);
  RETURN_IF_ERROR(FootprintWalk(reader, cancelled, reference_count, response).Add(root));
  const uint64_t scale = reference_count.scale();
  response.set_sampled(scale > 1);
  absl::flat_hash_map<uint32_t, uint64_t> bytes_by_node;
  ChunkRecords chunks(reader);
  pb::StripeRecord holder;
  const WasteEstimator estimator(NodeMap({nodes.begin(), nodes.end()}));
  std::map<StripeId, uint64_t> unshared_bytes;
  double raw_bytes = 0;
  for (const auto& [id, part] : reference_count.Sorted()) {
    ASSIGN_OR_RETURN(const uint64_t references, chunks.ReferenceCount(id));
    ASSIGN_OR_RETURN(const ChunkRecord* chunk, chunks.Require(id));
    const pb::ChunkLocation& at = chunk->location;
    if (holder.stripe().id() != at.stripe()) {
      ASSIGN_OR_RETURN(holder,
                       reader.Require<pb::StripeRecord>(keys::Stripe(StripeId{at.stripe()})));
    }
    bytes_by_node[holder.stripe().shards(static_cast<int>(at.shard())).node()] +=
        scale * at.stored_length();
    response.set_deduplicated_bytes(response.deduplicated_bytes() + scale * at.length());
    if (part + kRoundingError < static_cast<double>(references)) {
      response.set_shared_bytes(response.shared_bytes() + scale * at.stored_length());
    } else {
      unshared_bytes[StripeId{at.stripe()}] += scale * at.stored_length();
    }
    raw_bytes +=
        static_cast<double>(scale * at.stored_length()) * estimator.Overhead(holder.stripe());
  }
  response.set_raw_bytes(static_cast<uint64_t>(raw_bytes));
  double freed_bytes = 0;
  for (const auto& [stripe, bytes] : unshared_bytes) {
    ASSIGN_OR_RETURN(holder, reader.Require<pb::StripeRecord>(keys::Stripe(stripe)));
    freed_bytes += estimator.Gain(holder, bytes);
  }
  response.set_freed_bytes(static_cast<uint64_t>(std::max(freed_bytes, 0.0)));
  for (const pb::NodeStatus& node : nodes) {
    const uint64_t bytes = bytes_by_node[node.record().id()];
    if (bytes == 0 && node.record().state() != pb::NODE_STATE_ACTIVE) continue;
    pb::GetFootprintResponse::Part& part = *response.add_parts();
    *part.mutable_node() = node;
    part.set_bytes(bytes);
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
