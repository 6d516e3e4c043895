#pragma once

#include "absl/container/flat_hash_map.h"
#include "absl/synchronization/mutex.h"
#include "common/base/ids.h"
#include "common/chunk/fingerprint.h"
#include "common/io/disk.h"

namespace evenfs::client {

// Maps fingerprints to chunk ids, for the large files that this mount has committed. An entry may
// safely be stale or wrong, because the server verifies every entry that is used. Thread-safe.
class KnownChunks {
 public:
  // Takes up to about `bytes` of memory, and starts with what was last saved at `path`.
  KnownChunks(Path path, uint64_t bytes);

  bool is_off() const { return limit_ == 0; }
  std::optional<ChunkId> Find(const Fingerprint& fingerprint) const;
  void Add(const Fingerprint& fingerprint, ChunkId id);
  absl::Status Save() const;

 private:
  absl::Status Load();
  void Put(uint64_t key, ChunkId id);

  const Path path_;
  const size_t limit_;
  mutable absl::Mutex mutex_;
  absl::flat_hash_map<uint64_t, ChunkId> ids_ ABSL_GUARDED_BY(mutex_);
  std::atomic<bool> changed_ = false;
};

}  // namespace evenfs::client
