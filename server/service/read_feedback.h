#pragma once

#include "server/maintenance/hot_replicas.h"
#include "server/maintenance/read_tracker.h"
#include "server/maintenance/suspect_stripes.h"
#include "server/nodes/prober.h"
#include "server/nodes/registry.h"

namespace evenfs::server {

// A mount's renewal reports what the mount has met while reading: damaged stripes, unreachable or
// slow nodes, and shards that it reads often. This passes each report to the part that acts on it.
// Thread-safe.
class ReadFeedback {
 public:
  ReadFeedback(const Metadata& metadata, Registry& registry, Prober& prober,
               SuspectStripes& suspects, ReadTracker& read_tracker, const HotReplicas& hot_replicas)
      : metadata_(metadata),
        registry_(registry),
        prober_(prober),
        suspects_(suspects),
        read_tracker_(read_tracker),
        hot_replicas_(hot_replicas) {}

  // Also lists in `response` the hot replicas that a mount of `scope` may read.
  absl::Status Take(Scope scope, const pb::RenewSessionRequest& request,
                    pb::RenewSessionResponse& response);

 private:
  const Metadata& metadata_;
  Registry& registry_;
  Prober& prober_;
  SuspectStripes& suspects_;
  ReadTracker& read_tracker_;
  const HotReplicas& hot_replicas_;
};

}  // namespace evenfs::server
