#pragma once

#include <functional>
#include <span>

#include "common/stripe/encoded_stripe.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/rewrite/own_shards.h"

namespace evenfs {

// Reads frames and writes stripes for a rewrite. It uses the worker's own disk directly, on a
// second thread, while it calls the other nodes.
class Transfers {
 public:
  using FrameSink = std::function<void(const StoredChunk&, absl::StatusOr<std::string> stored)>;

  // `own` has the shards of the node `worker`. It is null if the worker is a key holder.
  Transfers(NodeDirectory& nodes, NodeId worker, OwnShards* own,
            const std::function<bool()>& cancelled)
      : nodes_(nodes), worker_(worker), own_(own), cancelled_(cancelled) {}

  // Calls `sink` once for each frame, on the calling thread, with its stored bytes, already
  // verified. `reader` fetches what lies on other nodes, and decodes what is damaged.
  void ReadFrames(ChunkReader& reader, std::span<const StoredChunk> frames,
                  const FrameSink& sink) const;

  // The stripe is durable if there are no failures.
  std::vector<WriteFailure> Write(const EncodedStripe& encoded, bool use_reserve) const;

 private:
  bool IsOwn(NodeId node) const { return own_ != nullptr && node == worker_; }

  NodeDirectory& nodes_;
  const NodeId worker_;
  OwnShards* const own_;
  const std::function<bool()>& cancelled_;
};

}  // namespace evenfs
