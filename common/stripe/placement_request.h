#pragma once

#include "absl/container/flat_hash_set.h"
#include "common/base/ids.h"
#include "common/base/units.h"
#include "proto/mount.pb.h"

namespace evenfs {

// Builds the part of a placement request that describes a batch's files, divided into the units in
// which they will be read.
class PlacementRequest {
 public:
  // A reader of a large file requests one or two steps at a time, and reads about one window ahead.
  static constexpr uint64_t kStepBytes = 4 * kMiB;
  static constexpr uint64_t kWindowBytes = 32 * kMiB;

  // Adds files and groups to `request`, which must outlive this object. Only the adaptive policy
  // uses steps and groups; the other policies see whole files.
  PlacementRequest(pb::Placement policy, pb::PlaceChunksRequest& request)
      : uses_groups_(policy == pb::PLACEMENT_ADAPTIVE), request_(request) {}

  // Starts the next file. `directory` is any number that the files of one directory share.
  void BeginFile(InodeId file, uint64_t directory, uint64_t size);
  // Call one of these for each chunk of the current file, in order. For a new chunk, `index` is its
  // position in the request's list of lengths. For a chunk that is already stored, `id` is any
  // number that distinguishes it from other stored chunks.
  void AddNew(uint64_t offset, uint32_t index);
  void AddOld(uint64_t offset, uint64_t id, NodeId node, uint32_t stored_bytes);
  void Finish() { EndGroup(); }

 private:
  using Key = std::pair<bool, uint64_t>;  // Whether a chunk is new, and its index or id.

  void MoveTo(uint64_t offset);
  void EndPiece();
  void EndGroup();

  const bool uses_groups_;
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
