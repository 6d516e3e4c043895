#pragma once

#include <deque>

#include "backup/replicate/route.h"
#include "common/base/lru_cache.h"

namespace evenfs::backup {

// Fetches from the source those blocks of snapshots that the target lacks. It asks for many at a
// time, because a call may take a long round trip. Not thread-safe.
class BlockWalk {
 public:
  struct Blocks {
    pb::PackedRecord packed;
    std::vector<ChunkId> chunks;  // Those of their pages, sorted and distinct.
  };

  // With `takes_all`, it also fetches the blocks that the target has.
  BlockWalk(Route& route, uint64_t replication, bool takes_all)
      : route_(route), replication_(replication), takes_all_(takes_all) {}

  // Adds a tree to the walk. The subtrees that it shares with an earlier one are not fetched again.
  void Add(const std::string& top_hash) { open_.push_back({.below = {top_hash}}); }
  // Returns some blocks, after all those that they refer to, or nullopt at the end.
  absl::StatusOr<std::optional<Blocks>> Next();

 private:
  // Blocks that wait for those below them.
  struct Level {
    std::optional<Blocks> blocks;
    std::vector<std::string> hashes;
    std::deque<std::string> below;
    bool is_filtered = false;
    size_t bytes = 0;
  };

  absl::Status DropImported(std::deque<std::string>& hashes);
  absl::StatusOr<Level> Fetch(std::deque<std::string>& hashes);

  Route& route_;
  const uint64_t replication_;
  const bool takes_all_;
  std::deque<Level> open_;
  size_t open_bytes_ = 0;
  LruCache<std::string, bool> returned_{262'144};
};

}  // namespace evenfs::backup
