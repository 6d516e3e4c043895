#pragma once

#include "absl/container/flat_hash_set.h"
#include "common/base/ids.h"
#include "common/chunk/page.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Whether the page was removed by a truncation or a punched hole, and only waits to be released.
bool IsTruncatedAway(const pb::InodeRecord& inode, uint64_t number, const pb::PageLink& link);

absl::StatusOr<Slices> SlicesOf(const Reader& reader, const pb::PageLink& link);

// Collects files' pages for a response, along with the chunks and stripes that they refer to. Each
// chunk and stripe is included once.
class RecipeGatherer {
 public:
  RecipeGatherer(const Reader& reader, pb::RecipeDetail detail, pb::Recipes& recipes)
      : reader_(reader), detail_(detail), recipes_(recipes) {}

  // Whether the response has reached its size limit.
  bool full() const;

  // Adds the file's pages in [first_page, end_page). Stops early once full(), but never before the
  // first page.
  absl::Status AddFile(const pb::InodeRecord& inode, uint64_t first_page, uint64_t end_page);
  // Adds a chunk, with the location of its base if it has one.
  absl::Status AddChunk(ChunkId id);

 private:
  absl::Status AddPage(const pb::InodeRecord& inode, uint64_t number, const pb::PageLink& link,
                       pb::Recipes::File& file);
  absl::Status AddStripe(StripeId id);

  const Reader& reader_;
  const pb::RecipeDetail detail_;
  pb::Recipes& recipes_;
  ChunkRecords records_{reader_};
  size_t slices_ = 0;
  absl::flat_hash_set<ChunkId> chunks_;
  absl::flat_hash_set<StripeId> stripes_;
};

}  // namespace evenfs::server
