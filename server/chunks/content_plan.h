#pragma once

#include <span>
#include <vector>

#include "absl/container/btree_map.h"
#include "common/chunk/page.h"
#include "server/chunks/chunk_table.h"
#include "server/chunks/slices.h"

namespace evenfs::server {

// Fails with InvalidArgument unless each lies within one of `chunks`.
absl::StatusOr<std::vector<FileSlice>> SlicesOfRun(const pb::CommitRequest::Run& run,
                                                   std::span<const ChunkTable::Chunk> chunks);

// What a commit does to one file's content, after any truncation, in terms of its pages.
struct ContentPlan {
  struct PageEdit {
    std::vector<std::pair<uint32_t, uint32_t>> cleared;  // From and to.
    Slices slices;                                       // Laid over what is left.
  };

  // Copies are taken from `before`, which must not show any of the commit's changes to pages.
  static absl::StatusOr<ContentPlan> Make(const Reader& before,
                                          const pb::CommitRequest::Inode& request,
                                          std::span<const ChunkTable::Chunk> chunks);

  std::vector<std::pair<uint64_t, uint64_t>> cleared_pages;  // From and to. These go first.
  absl::btree_map<uint64_t, PageEdit> pages;
};

}  // namespace evenfs::server
