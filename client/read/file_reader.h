#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "common/stripe/read/chunk_reader.h"
#include "fuse/mount_options.h"
#include "client/cache/chunk_cache.h"
#include "fuse/read/read_ahead.h"
#include "client/cache/recipe_cache.h"
#include "client/cache/sibling_groups.h"
#include "client/tree/tree_view.h"

namespace evenfs::fuse {

// Reads files: from the journal what is uncommitted, and the rest from the nodes. Thread-safe.
class FileReader {
 public:
  FileReader(const TreeView::Sources& sources, ServerLink& server, RecipeCache& recipes,
             SiblingGroups& siblings, const MountOptions& options, ChunkShelf* shelf);

  // For one open file. It must not outlive the reader.
  std::unique_ptr<ReadAhead> NewReadAhead();

  // Fills `out` as far as the file goes, and returns how far that is. It gives the right bytes or
  // an error.
  absl::StatusOr<size_t> Read(InodeId file, uint64_t offset, std::span<char> out,
                              ReadAhead& read_ahead, const Deadline& deadline);

 private:
  struct Attempt {
    FileVersion version;  // What the volume must have at least.
    uint64_t newest = 0;  // The generation whose size the read goes by.
    uint64_t offset = 0;  // Of `out` in the file.
    std::span<char> out;
  };

  // These fail with Aborted if the file has changed since its size was taken. A truncation would
  // otherwise read as zeros.
  absl::StatusOr<size_t> ReadOnce(InodeId file, uint64_t offset, std::span<char> out,
                                  ReadAhead& read_ahead, const Deadline& deadline);
  absl::Status ReadCommitted(const Attempt& attempt, std::span<const ByteRange> ranges,
                             const Deadline& deadline);

  absl::Status PrefetchRange(FileVersion version, ByteRange range, const Deadline& deadline);
  absl::Status PrefetchSiblings(InodeId file, const Deadline& deadline);

  const TreeView::Sources sources_;
  ServerLink& server_;
  RecipeCache& recipes_;
  SiblingGroups& siblings_;
  const bool across_files_;
  std::atomic<size_t> streams_ = 0;
  ChunkCache chunks_;
};

}  // namespace evenfs::fuse
