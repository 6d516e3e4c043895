#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "client/cache/recipe_cache.h"
#include "client/cache/sibling_groups.h"
#include "client/read/chunk_source.h"
#include "client/read/read_ahead.h"
#include "client/tree/tree_view.h"
#include "common/stripe/read/chunk_reader.h"

namespace evenfs::client {

// Reads file content: uncommitted data from the backlog, and the rest from the nodes. Thread-safe.
//
// A read holds no lease or lock while it waits for the nodes. Instead it notes the file's size and
// generation first, and starts again if the backlog or a recipe page shows a newer generation. So
// all the bytes that one read returns belong to the same version of the file.
class FileReader {
 public:
  struct Options {
    bool prefetch_across_files = true;
    bool hedge = true;
  };

  FileReader(const TreeView::Sources& sources, ServerLink& server, RecipeCache& recipes,
             SiblingGroups& siblings, Options options, LocalChunkCache* local_cache);

  // Returns the read-ahead state for one open file. It must not outlive the reader.
  std::unique_ptr<ReadAhead> NewReadAhead();

  // Reads into `out`, and returns the number of bytes read, which is short only at the end of the
  // file. Data that cannot be verified cause an error, never wrong bytes.
  absl::StatusOr<size_t> Read(InodeId file, uint64_t offset, std::span<char> out,
                              ReadAhead& read_ahead, const Deadline& deadline);

  // Starts to fetch the first MiB of each of these committed files. Failures are left for the reads
  // to report.
  void Prefetch(std::span<const FileVersion> files, const Deadline& deadline);

  // Returns whether another copy of a committed file has the right bytes in one page. `bytes` are
  // that page of the copy, and `read_copy` gives as much as the copy has of any range. Nothing is
  // fetched from the nodes for a chunk that the copy has whole, if the recipe has its fingerprint.
  absl::StatusOr<bool> Matches(FileVersion version, uint64_t page_number, std::string_view bytes,
                               absl::FunctionRef<std::string(ByteRange)> read_copy,
                               const Deadline& deadline);

 private:
  struct Attempt {
    FileVersion version;  // The oldest committed generation that the read can use.
    uint64_t newest = 0;  // The generation at which the file's size was read.
    uint64_t offset = 0;  // The file offset of `out`.
    std::span<char> out;
  };

  // A read must start again if the file has changed since its size was taken. Otherwise a
  // concurrent truncation would read as zeros. It also starts again after it has had to commit the
  // file.
  enum class Outcome : uint8_t { kRead, kFileChanged, kCommitted };

  // Sets `count` to the number of bytes read, if the outcome is kRead.
  absl::StatusOr<Outcome> ReadOnce(InodeId file, uint64_t offset, std::span<char> out,
                                   ReadAhead& read_ahead, const Deadline& deadline, size_t& count);
  absl::StatusOr<Outcome> ReadAgain(const Attempt& attempt, std::span<const ByteRange> ranges,
                                    const absl::Status& failure, const Deadline& deadline);
  absl::StatusOr<Outcome> ReadCommitted(const Attempt& attempt, std::span<const ByteRange> ranges,
                                        const Deadline& deadline);

  absl::Status PrefetchRange(FileVersion version, ByteRange range, const Deadline& deadline);

  const TreeView::Sources sources_;
  ServerLink& server_;
  RecipeCache& recipes_;
  SiblingGroups& siblings_;
  const bool across_files_;
  std::atomic<size_t> streams_ = 0;
  ChunkSource chunks_;
};

}  // namespace evenfs::client
