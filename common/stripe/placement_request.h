#pragma once

#include "absl/container/flat_hash_set.h"
#include "common/base/ids.h"
#include "common/base/units.h"
#include "proto/mount.pb.h"

namespace evenfs {

// Describes the files of a batch to placement, in the units in which they will be read.
class PlacementRequest {
 public:
  // A reader of a large file asks for a step or two at a time, and is about a window ahead.
  static constexpr uint64_t kStepBytes = 4 * kMiB;
  static constexpr uint64_t kWindowBytes = 32 * kMiB;

  // Adds files and groups to `request`. The published policies know only of whole files.
  PlacementRequest(pb::Placement policy, pb::PlaceChunksRequest& request)
      : in_units_(policy == pb::PLACEMENT_ADAPTIVE), request_(request) {}

  // `directory` is any number that the files of one directory share.
  void BeginFile(InodeId file, uint64_t directory, uint64_t size);
  // The file's chunks, in order. `index` is a position in the request's lengths, and `id` any
  // number that tells an old chunk from the others.
  void AddNew(uint64_t offset, uint32_t index);
  void AddOld(uint64_t offset, uint64_t id, NodeId node, uint32_t stored_bytes);
  void Finish() { EndGroup(); }

 private:
  using Key = std::pair<bool, uint64_t>;  // Whether a chunk is new, and its index or id.

  void MoveTo(uint64_t offset);
  void EndPiece();
  void EndGroup();

  const bool in_units_;
  pb::PlaceChunksRequest& request_;
  InodeId large_file_ = kNoInode;
  uint64_t step_ = 0;
  uint64_t directory_ = 0;
  uint64_t run_bytes_ = 0;
  pb::PlaceChunksRequest::File piece_;
  pb::PlaceChunksRequest::Group group_;
  absl::flat_hash_set<Key> in_piece_;
  absl::flat_hash_set<uint64_t> in_group_;
};

}  // namespace evenfs
