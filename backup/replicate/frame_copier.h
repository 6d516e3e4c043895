#pragma once

#include "backup/frame_checker.h"
#include "backup/replicate/chunk_importer.h"

namespace evenfs::backup {

// A frame of the source that the target needs.
struct Transfer {
  Frame source;
  Outgoing outgoing;
  Buffer stored;          // As the source has it, once it has been fetched.
  bool is_ready = false;  // It has been checked, and `outgoing` is complete.
};

// Fetches frames, checks them, and stores them at the target. They stay compressed, and are
// encrypted again only if the key changes.
//
// A frame that is unreadable or wrong is left out, and the others go on. The target then refuses
// the blocks that would need it. Thread-safe.
class FrameCopier {
 public:
  // `heals` says that the frames are wanted only for the chunks that they would heal.
  FrameCopier(Route& route, ChunkImporter& importer, bool heals)
      : route_(route),
        importer_(importer),
        heals_(heals),
        checker_(route.source().nodes(), route.source_cipher(),
                 [&route] { return route.source_watch().ShouldStop(); }) {}

  // Checks all but the deltas, whose bases may not have arrived yet.
  absl::Status Fetch(std::span<Transfer> transfers);
  // The bases of the deltas must be among the transfers, or have been stored before.
  absl::Status Store(std::span<Transfer* const> transfers, uint64_t batch);

  // Notes that a chunk is left out because the source has it damaged.
  void OmitDamaged();
  // Returns why the first frame was left out, if any was.
  absl::Status first_omission() const {
    const absl::MutexLock lock(&mutex_);
    return omission_;
  }

 private:
  using Bases = absl::flat_hash_map<ChunkId, ChunkImporter::Base>;

  void Omit(const absl::Status& reason);
  // `expand` says to store a delta's chunk whole.
  void Prepare(Transfer& transfer, std::string_view base, bool expand);
  absl::Status PrepareDeltas(std::span<Transfer* const> deltas, const Bases& bases);
  // Reads the bases from the near end, and prepares the deltas against each.
  absl::Status CheckDeltas(const std::map<ChunkId, std::vector<Transfer*>>& by_base,
                           const Bases& bases);
  absl::Status StoreReady(std::span<Transfer* const> transfers, uint64_t batch);

  Route& route_;
  ChunkImporter& importer_;
  const bool heals_;
  FrameChecker checker_;
  mutable absl::Mutex mutex_;
  absl::Status omission_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::backup
