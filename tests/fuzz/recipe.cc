#include "client/cache/recipe_page.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

void CheckInOrder(const Slices& slices) {
  uint32_t end = 0;
  for (const Slice& slice : slices) {
    CHECK(end <= slice.offset && slice.offset <= slice.end() && slice.end() <= kPageBytes);
    end = slice.end();
  }
}

void ReadRecipes(std::string_view input) {
  pb::Recipes recipes;
  if (!recipes.ParseFromString(std::string(input))) return;
  Slices merged;
  for (const pb::Recipes::File& file : recipes.files()) {
    for (const pb::Recipes::NumberedPage& page : file.pages()) {
      const absl::StatusOr<Slices> slices = DecodePage(page.page());
      if (!slices.ok()) continue;
      CHECK(*DecodePage(EncodePage(*slices)) == *slices);
      CHECK(*DecodePage(PackPage(*slices)) == *slices);
      merged = OverlaySlices(merged, *slices);
      CheckInOrder(merged);
      CheckInOrder(ClipSlices(merged, static_cast<uint32_t>(page.number()), kPageBytes / 2));
    }
  }
  const auto pages = client::ResolveRecipes(recipes);
  if (!pages.ok()) return;
  for (const auto& page : *pages) {
    for (const auto& [slice, chunk] : page->pieces) {
      const pb::ChunkLocation& at = chunk.location;
      CHECK(uint64_t{slice.chunk_offset} + slice.length <= at.length());
      CHECK(at.shard() < chunk.stripe->data_shards());
      CHECK(uint64_t{at.offset()} + at.stored_length() <=
            chunk.stripe->shards(static_cast<int>(at.shard())).length());
      CHECK(FitsItsFrame(at) && IsDelta(at) == (chunk.base != nullptr));
      CHECK(chunk.base == nullptr || chunk.base->base == nullptr);
    }
  }
}

std::vector<std::string> RecipeSeeds() {
  pb::Recipes recipes;
  pb::Stripe& stripe = *recipes.add_stripes();
  stripe.set_id(1);
  stripe.set_data_shards(1);
  stripe.set_matrix("\1");
  for (const uint32_t number : {1, 2}) {
    stripe.add_shards()->set_node(number);
    stripe.mutable_shards()->rbegin()->set_length(200);
    pb::Recipes::Chunk& chunk = *recipes.add_chunks();
    chunk.set_id(number);
    chunk.mutable_location()->set_stripe(1);
    chunk.mutable_location()->set_offset(100 * (number - 1));
    chunk.mutable_location()->set_stored_length(100);
    chunk.mutable_location()->set_length(100);
    pb::Recipes::File& file = *recipes.add_files();
    file.set_end_page(number);
    *file.add_pages()->mutable_page() =
        EncodePage({{10 * number, 50, ChunkId{1}, 5}, {100, 100, ChunkId{2}, 0}});
  }
  pb::Recipes with_delta = recipes;
  *with_delta.mutable_files(0)->mutable_pages(0)->mutable_page() =
      PackPage({{0, 50, ChunkId{1}, 0}, {60, 10, ChunkId{2}, 5}, {70, 50, ChunkId{1}, 50}});
  pb::Recipes::Chunk& delta = *with_delta.mutable_chunks(1);
  *delta.mutable_base() = PartOf(recipes.chunks(0).location(), 10, 50);
  *delta.mutable_location() = DeltaIn(delta.location(), 1, 100);
  CHECK(client::ResolveRecipes(recipes).ok() && client::ResolveRecipes(with_delta).ok());
  return {recipes.SerializeAsString(), with_delta.SerializeAsString()};
}

}  // namespace

FuzzTarget RecipeTarget() { return {"recipe", ReadRecipes, RecipeSeeds}; }

}  // namespace evenfs::test
