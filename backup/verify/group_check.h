#pragma once

#include <set>

#include "backup/frame_checker.h"

namespace evenfs::backup {

// What checking some chunks has shown.
struct Findings {
  void Add(const Findings& more);

  uint64_t chunks = 0;
  uint64_t bytes = 0;
  std::vector<ChunkId> unreadable;
  std::vector<pb::MarkDamageRequest::Finding> marks;
};

// Checks the chunks, which `catalog` must describe together with their bases. Each frame is fetched
// and decompressed once. A chunk that has been deleted meanwhile is left out.
Findings CheckGroup(FrameChecker& checker, const ChunkCatalog& catalog,
                    std::span<const ChunkId> ids);

}  // namespace evenfs::backup
