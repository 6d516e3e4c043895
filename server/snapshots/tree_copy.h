#pragma once

#include "server/core.h"
#include "server/edit/realm_label.h"

namespace evenfs::server {

struct CopyTerms {
  bool frozen = false;
  RealmLabel label;
  std::function<bool()> cancelled;
};

struct CopiedTree {
  InodeId root{};
  uint64_t inodes = 0;
  uint64_t logical_bytes = 0;
};

// Copies a directory's inodes from `view` into a loose tree, in bounded commits, after each of
// which the store is consistent. The copies share their chunks. The caller has the workshop's turn,
// and has had all chunks pinned since before the view was taken.
absl::StatusOr<CopiedTree> CopyTree(Core& core, const Reader& view, const pb::InodeRecord& top,
                                    const CopyTerms& terms);

}  // namespace evenfs::server
