#pragma once

#include <optional>

#include "absl/container/flat_hash_set.h"
#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "proto/meta.pb.h"
#include "server/query/chunk_records.h"
#include "server/store/reader.h"

namespace evenfs::server {

using NodeSet = absl::flat_hash_set<NodeId>;

// Finds the chunks of one scope by their fingerprints, for the length of one call.
class ChunkIndex {
 public:
  struct Match {
    ChunkId id{};
    uint32_t length = 0;
    uint32_t stored_length = 0;
    NodeId node{};
    bool readable = false;  // Enough of its stripe is up to decode it, and none is damaged.
  };

  ChunkIndex(const Reader& reader, Scope scope, const NodeSet& up)
      : reader_(reader), scope_(scope), up_(up) {}

  // One answer for each.
  absl::StatusOr<std::vector<std::optional<Match>>> Find(std::span<const Fingerprint> wanted);
  bool IsReadable(const pb::Stripe& stripe) const;

 private:
  struct Holder {
    pb::Stripe stripe;
    bool readable = false;
  };

  absl::StatusOr<Match> Describe(ChunkId chunk);

  const Reader& reader_;
  const Scope scope_;
  const NodeSet& up_;
  ChunkRecords records_{reader_};
  absl::node_hash_map<StripeId, Holder> holders_;
};

struct FoundChunks {
  std::vector<ChunkId> usable;
  std::vector<uint32_t> unknown;  // The positions of those that the volume does not have at all.
};

// Says which chunks a batch need not store. A chunk that cannot be read now counts as missing.
absl::StatusOr<FoundChunks> FindChunks(const Reader& reader, Scope scope, const NodeSet& up,
                                       const pb::FindChunksRequest& request,
                                       pb::FindChunksResponse& response);

}  // namespace evenfs::server
