#include "server/namespace/footprint.h"

#include <sys/stat.h>

#include "absl/container/flat_hash_map.h"
#include "common/chunk/page.h"
#include "server/chunks/chunk_records.h"
#include "server/chunks/recipes.h"
#include "server/chunks/waste.h"
#include "server/namespace/snapshot_directory.h"
#include "server/namespace/tree_walk.h"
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

absl::Status AddReferences(const Reader& reader, const pb::InodeRecord& inode,
                           ReferenceCount& reference_count) {
  const double link_count = std::max(inode.attributes().link_count(), 1U);
  const auto visit = [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const auto link, ParseRecord<pb::PageLink>(key, value));
    if (IsTruncatedAway(inode, keys::LastNumber(key), link)) return true;
    pb::SharedPage shared;
    if (!link.has_single_slice()) {
      ASSIGN_OR_RETURN(shared,
                       reader.Require<pb::SharedPage>(keys::SharedPage(link.shared_hash())));
    }
    ASSIGN_OR_RETURN(const Slices slices,
                     DecodePage(link.has_single_slice() ? link.single_slice() : shared.page()));
    const double part =
        1 / (link_count * std::max(static_cast<double>(shared.reference_count()), 1.0));
    for (const Slice& slice : slices) reference_count.Add(slice.chunk, part);
    return true;
  };
  return reader.Scan(keys::PagesOf(InodeId{inode.attributes().inode()}), "", visit);
}

absl::Status WalkTree(const Reader& reader, InodeId root, const std::function<bool()>& cancelled,
                      ReferenceCount& reference_count, pb::GetFootprintResponse& response) {
  const auto visit = [&](const pb::InodeRecord& inode) {
    if (!S_ISREG(inode.attributes().mode())) return absl::OkStatus();
    response.set_files(response.files() + 1);
    response.set_logical_bytes(response.logical_bytes() + inode.attributes().size());
    return AddReferences(reader, inode, reference_count);
  };
  if (root == kSnapshotDirectoryInode) {
    ASSIGN_OR_RETURN(const auto snapshots, ReadSnapshots(reader));
    for (const pb::Snapshot& each : snapshots)
      RETURN_IF_ERROR(WalkTree(reader, InodeId{each.root()}, cancelled, reference_count, response));
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const auto top, reader.Find<pb::InodeRecord>(keys::Inode(root)));
  if (!top) return absl::NotFoundError("the file is gone");
  RETURN_IF_ERROR(visit(*top));
  for (TreeWalk walk(reader, root); !cancelled();) {
    ASSIGN_OR_RETURN(const auto step, walk.Next());
    if (!step) return absl::OkStatus();
    RETURN_IF_ERROR(visit(step->inode));
  }
  return absl::CancelledError("interrupted");
}

}  // namespace

absl::Status MeasureFootprint(const Reader& reader, InodeId root,
                              std::span<const pb::NodeStatus> nodes,
                              const std::function<bool()>& cancelled,
                              pb::GetFootprintResponse& response, size_t max_chunks) {
  constexpr double kRoundingError = 1e-7;
  ReferenceCount reference_count(max_chunks);
  RETURN_IF_ERROR(WalkTree(reader, root, cancelled, reference_count, response));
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
