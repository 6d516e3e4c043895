#pragma once

#include <span>

#include "absl/container/inlined_vector.h"
#include "placement/batch.h"

namespace evenfs::placement {

// Records which node each chunk of a batch has been assigned to so far, and the resulting load of
// each file and each node.
class Tally {
 public:
  static constexpr uint32_t kNone = UINT32_MAX;

  // What a file has on one node. A file's "own" chunks are its new chunks that no other file
  // shares.
  struct Share {
    uint32_t node = 0;
    uint32_t last_own = kNone;
    int64_t bytes = 0;
  };

  // `batch` and `costs` must outlive the Tally.
  Tally(const Batch& batch, std::span<const double> costs, std::span<const uint64_t> quotas);

  const Batch& batch() const { return batch_; }
  uint32_t nodes() const { return static_cast<uint32_t>(costs_.size()); }
  double cost(uint32_t node) const { return costs_[node]; }
  int64_t room(uint32_t node) const { return room_[node]; }
  int64_t Bytes(uint32_t chunk) const { return batch_.chunk_bytes[chunk]; }
  uint32_t NodeOf(uint32_t chunk) const { return node_of_chunk_[chunk]; }

  template <typename Rank>
  uint32_t LeastNode(const Rank& rank) const {
    uint32_t best = 0;
    auto best_rank = rank(0);
    for (uint32_t node = 1; node < nodes(); ++node) {
      if (const auto node_rank = rank(node); node_rank < best_rank) {
        best = node;
        best_rank = node_rank;
      }
    }
    return best;
  }

  void Place(uint32_t chunk, uint32_t node);
  // Moves the own chunk of `file` that was last placed on node `from` to node `to`.
  void Move(uint32_t file, uint32_t from, uint32_t to);

  uint32_t LastOwn(uint32_t file, uint32_t node) const;
  uint32_t OwnBefore(uint32_t chunk) const { return own_before_[chunk]; }
  // Returns the files that have, or have had, own chunks on `node`.
  std::span<const uint32_t> Traders(uint32_t node) const { return traders_[node]; }

  // Fills `bytes` with the file's bytes on each node. Returns the node that takes longest to send
  // its part.
  uint32_t Spread(uint32_t file, std::vector<int64_t>& bytes) const;
  // Returns how long the file would take to read if `moved` bytes went from node `from` to `to`.
  double ReadTime(uint32_t file, uint32_t from = kNone, uint32_t to = kNone,
                  int64_t moved = 0) const;
  // Returns how long the file would take to read if it were spread perfectly.
  double IdealTime(uint32_t file) const;

  std::vector<uint32_t> TakeNodes() && { return std::move(node_of_chunk_); }

 private:
  Share& ShareOf(uint32_t file, uint32_t node);

  const Batch& batch_;
  std::span<const double> costs_;
  double total_speed_ = 0;
  std::vector<int64_t> room_;
  std::vector<std::vector<uint32_t>> traders_;
  std::vector<absl::InlinedVector<Share, 2>> shares_;  // Indexed by file.
  // These are indexed by chunk.
  std::vector<uint32_t> node_of_chunk_;
  std::vector<uint32_t> own_before_;
  std::vector<absl::InlinedVector<uint32_t, 2>> owners_;
};

}  // namespace evenfs::placement
