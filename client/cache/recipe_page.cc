#include "client/cache/recipe_page.h"

#include "absl/container/flat_hash_map.h"
#include "common/stripe/erasure_code.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::client {
namespace {

using Chunks = absl::flat_hash_map<ChunkId, StoredChunk>;

absl::Status Inconsistent() { return absl::DataLossError("a recipe contradicts itself"); }

absl::StatusOr<Chunks> ResolveChunks(const pb::Recipes& recipes) {
  ASSIGN_OR_RETURN(const SharedStripes stripes, ShareStripes(recipes.stripes()));
  Chunks chunks;
  for (const pb::Recipes::Chunk& chunk : recipes.chunks()) {
    ASSIGN_OR_RETURN(chunks[ChunkId{chunk.id()}], ResolveChunk(chunk, stripes));
  }
  return chunks;
}

absl::Status ResolvePage(const pb::Page& encoded, const Chunks& chunks, RecipePage& page) {
  ASSIGN_OR_RETURN(const Slices slices, DecodePage(encoded));
  page.pieces.reserve(slices.size());
  for (const Slice& slice : slices) {
    const auto chunk = chunks.find(slice.chunk);
    if (chunk == chunks.end() ||
        uint64_t{slice.chunk_offset} + slice.length > chunk->second.location.length()) {
      return Inconsistent();
    }
    page.pieces.push_back({slice, chunk->second});
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<std::shared_ptr<const RecipePage>>> ResolveRecipes(
    const pb::Recipes& recipes) {
  ASSIGN_OR_RETURN(const Chunks chunks, ResolveChunks(recipes));
  std::vector<std::shared_ptr<const RecipePage>> pages;
  for (const pb::Recipes::File& file : recipes.files()) {
    if (file.end_page() - file.first_page() > kPagesInCall) return Inconsistent();
    auto listed = file.pages().begin();
    for (uint64_t number = file.first_page(); number < file.end_page(); ++number) {
      RecipePage page{InodeId{file.inode()}, number, file.generation()};
      if (listed != file.pages().end() && listed->number() == number) {
        RETURN_IF_ERROR(ResolvePage((listed++)->page(), chunks, page));
      }
      pages.push_back(std::make_shared<RecipePage>(std::move(page)));
    }
    if (listed != file.pages().end()) return Inconsistent();
  }
  return pages;
}

}  // namespace evenfs::client
