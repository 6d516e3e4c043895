#pragma once

#include "common/base/units.h"
#include "server/maintenance/job.h"
#include "server/maintenance/relocate/bundle.h"
#include "server/maintenance/relocate/relocation_context.h"

namespace evenfs::server {

// Rewrites the live chunks of one step's stripes into new stripes, as wide as the nodes allow. The
// stripes are grouped into bundles, each of one scope and one pool. One node does the work for each
// bundle, or a key holder if the bundle has encrypted frames to repack.
class Rewriter {
 public:
  static constexpr uint64_t kBundleBytes = 48 * kMiB;

  Rewriter(Job& job, const RelocationContext& context, const RepackRules& rules, NodeMap& nodes,
           bool use_reserve);

  // Adds the stripe to a bundle. If every stripe of a bundle was added with `only_to_save`, the
  // bundle is rewritten only if that saves space.
  absl::Status Add(const Reader& reader, const pb::StripeRecord& record, bool only_to_save);
  bool IsFull() const;

  // Returns how many chunks have moved, and drops the stripes that are left empty.
  absl::StatusOr<uint64_t> Run();

 private:
  using Rewriting = Order<pb::RewriteChunksRequest>;
  struct OpenBundle {
    Bundle bundle;
    uint64_t footprint = 0;
    bool only_to_save = true;
  };
  struct Load {
    uint64_t bytes = 0;
    uint64_t weight = 0;
    size_t chunks = 0;
    int stripes = 0;
  };
  // Orders, and the bundle of each.
  struct Work {
    std::vector<Rewriting> orders;
    std::vector<Bundle> bundles;
  };

  uint64_t Room(PoolId pool) const;
  // Plans the bundles that are being filled. Later stripes go into new bundles.
  void Close();
  void Plan(OpenBundle open);
  // Stores the outcome in the order. Fails only if the job must end.
  absl::Status RunOnKeyHolder(Rewriting& order);
  absl::StatusOr<uint64_t> Commit(const Rewriting& order, const Bundle& bundle);

  Job& job_;
  const RelocationContext& context_;
  const RepackRules& rules_;
  NodeMap& nodes_;
  const bool use_reserve_;
  const bool uses_key_holder_;
  std::map<std::pair<Scope, PoolId>, OpenBundle> bundles_;
  Load load_;  // The total of `bundles_`.
  size_t closed_ = 0;
  Work for_nodes_;
  Work for_key_holder_;
};

}  // namespace evenfs::server
