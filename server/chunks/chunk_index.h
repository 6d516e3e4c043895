#pragma once

#include <optional>

#include "absl/container/flat_hash_set.h"
#include "absl/container/node_hash_map.h"
#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

using NodeSet = absl::flat_hash_set<NodeId>;

// The most chunks that the references of one call may stand for.
inline constexpr size_t kMostReferenced = 1 << 20;

// Finds the chunks of one scope by their fingerprints, for the length of one call.
class ChunkIndex {
 public:
  struct Match {
    ChunkId id{};
    uint32_t length = 0;
    uint32_t stored_length = 0;
    NodeId node{};
    PoolId pool{};
    bool readable = false;  // Enough of its stripe is up to decode it, and none is damaged.
  };

  struct Wish {
    Fingerprint fingerprint;
    Binding pool;        // The only one in which to look.
    Binding offered_in;  // If the caller has stored it: an unreadable one counts only there.
  };

  ChunkIndex(const Reader& reader, Scope scope, const NodeSet& up)
      : reader_(reader), scope_(scope), up_(up) {}

  // One answer for each. Every pool has an index of its own, and a readable chunk is preferred.
  absl::StatusOr<std::vector<std::optional<Match>>> Find(std::span<const Wish> wishes);
  // Nothing, unless all its chunks are of the scope and have the fingerprints that it stands for.
  // They count against `allowance`.
  absl::StatusOr<std::optional<std::vector<Fingerprint>>> Expand(const pb::Reference& reference,
                                                                 size_t& allowance);
  bool IsReadable(const pb::Stripe& stripe) const;

 private:
  struct Holder {
    pb::Stripe stripe;
    bool readable = false;
  };

  absl::StatusOr<std::vector<std::optional<Match>>> FindIn(PoolId pool,
                                                           std::span<const Fingerprint> wanted);
  absl::StatusOr<Match> Describe(ChunkId chunk);

  const Reader& reader_;
  const Scope scope_;
  const NodeSet& up_;
  ChunkRecords records_{reader_};
  std::vector<PoolId> pools_;  // Empty until they are needed.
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
