#pragma once

#include "common/base/units.h"
#include "server/maintenance/job.h"

namespace evenfs::server {

// One turn's worth of stripes whose live chunks go into new ones, as wide as the nodes allow. The
// stripes are taken in bundles, each of one scope and pool, and a node does the work for each.
class Rewriter {
 public:
  static constexpr uint64_t kBundleBytes = 48 * kMiB;

  Rewriter(Job& job, NodeMap& nodes, bool use_reserve)
      : job_(job), nodes_(nodes), use_reserve_(use_reserve) {}

  // A bundle in which every stripe has `only_to_save` is left alone unless it would shrink.
  absl::Status Add(const Reader& reader, const pb::StripeRecord& record, bool only_to_save);
  bool IsFull() const;

  // Returns how many chunks have moved. The stripes that this has emptied are dropped.
  absl::StatusOr<uint64_t> Run();

 private:
  using Rewriting = Order<pb::RewriteChunksRequest, pb::RewriteChunksResponse>;
  struct Bundle {
    pb::RewriteChunksRequest request;
    std::vector<ChunkId> chunks;
    Planner::Leftovers leftovers;
    uint64_t footprint = 0;
    bool only_to_save = true;
  };
  struct Load {
    uint64_t bytes = 0;
    size_t chunks = 0;
    int stripes = 0;
  };

  uint64_t Room(PoolId pool) const;
  // Plans the bundles that are being filled, and begins the next.
  void Close();
  void Plan(Bundle bundle);
  absl::StatusOr<uint64_t> Commit(const Rewriting& order, std::span<const ChunkId> chunks);

  Job& job_;
  NodeMap& nodes_;
  const bool use_reserve_;
  std::map<std::pair<Scope, PoolId>, Bundle> bundles_;
  Load load_;  // Of those together.
  size_t closed_ = 0;
  std::vector<Rewriting> orders_;
  std::vector<std::vector<ChunkId>> chunks_of_order_;
};

}  // namespace evenfs::server
