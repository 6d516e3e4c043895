#pragma once

#include "absl/container/flat_hash_set.h"
#include "common/base/ids.h"
#include "common/chunk/page.h"
#include "proto/mount.pb.h"
#include "server/chunks/chunk_records.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Whether the page was truncated or punched away, and only waits to be released.
bool IsCutOff(const pb::InodeRecord& inode, uint64_t number, const pb::PageLink& link);

absl::StatusOr<Slices> SlicesOf(const Reader& reader, const pb::PageLink& link);

// Gathers pages, with each chunk and stripe that they need once.
class RecipeGatherer {
 public:
  RecipeGatherer(const Reader& reader, pb::Recipes& recipes) : reader_(reader), recipes_(recipes) {}

  // Whether the answer is as large as one should be.
  bool full() const;

  // Stops early once full, but not before the first page.
  absl::Status AddFile(const pb::InodeRecord& inode, uint64_t first_page, uint64_t end_page);

 private:
  absl::Status AddPage(const pb::InodeRecord& inode, uint64_t number, const pb::PageLink& link,
                       pb::Recipes::File& file);
  absl::Status AddChunk(ChunkId id);

  const Reader& reader_;
  pb::Recipes& recipes_;
  ChunkRecords records_{reader_};
  size_t slices_ = 0;
  absl::flat_hash_set<ChunkId> chunks_;
  absl::flat_hash_set<StripeId> stripes_;
};

absl::Status GetRecipes(const Reader& reader, Scope scope, const pb::GetRecipesRequest& request,
                        pb::GetRecipesResponse& response);

}  // namespace evenfs::server
