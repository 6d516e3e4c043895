#pragma once

#include <span>
#include <vector>

#include "absl/container/btree_map.h"
#include "common/chunk/page.h"
#include "server/chunks/chunk_table.h"
#include "server/chunks/slices.h"

namespace evenfs::server {

// Returns the file slices that a run describes. Fails with InvalidArgument unless each slice lies
// within one of `chunks`.
absl::StatusOr<std::vector<FileSlice>> SlicesOfRun(const pb::CommitRequest::Run& run,
                                                   std::span<const ChunkTable::Chunk> chunks);

// What a commit does to one file's content, after any truncation, in terms of its pages.
struct ContentPlan {
  struct PageEdit {
    std::vector<std::pair<uint32_t, uint32_t>> cleared;  // Byte ranges [from, to) in the page.
    Slices slices;                                       // Written after the clearing.
  };

  // The sources of copy_file_range are read from `before`, which must not show any of this commit's
  // changes to pages.
  static absl::StatusOr<ContentPlan> Make(const Reader& before,
                                          const pb::CommitRequest::Inode& request,
                                          std::span<const ChunkTable::Chunk> chunks);

  // Ranges [from, to) of whole pages, which are cleared before `pages` is applied.
  std::vector<std::pair<uint64_t, uint64_t>> cleared_pages;
  absl::btree_map<uint64_t, PageEdit> pages;
};

}  // namespace evenfs::server
