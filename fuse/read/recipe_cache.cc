#include "fuse/read/recipe_cache.h"

#include <cerrno>

#include "absl/container/flat_hash_map.h"
#include "common/stripe/erasure_code.h"

namespace evenfs::fuse {
namespace {

constexpr size_t kRecipeCacheBytes = 32 * kMiB;
constexpr size_t kPageCost = 192;
constexpr uint32_t kPagesInCall = 64;

using Chunks = absl::flat_hash_map<ChunkId, StoredChunk>;

absl::Status Inconsistent() { return absl::DataLossError("a recipe contradicts itself"); }

absl::StatusOr<Chunks> ResolveChunks(const pb::Recipes& recipes) {
  absl::flat_hash_map<uint64_t, std::shared_ptr<const pb::Stripe>> stripes;
  for (const pb::Stripe& stripe : recipes.stripes()) {
    RETURN_IF_ERROR(ValidateStripe(stripe));
    stripes[stripe.id()] = std::make_shared<pb::Stripe>(stripe);
  }
  Chunks chunks;
  for (const pb::Recipes::Chunk& chunk : recipes.chunks()) {
    const auto stripe = stripes.find(chunk.location().stripe());
    if (stripe == stripes.end()) return Inconsistent();
    RETURN_IF_ERROR(ValidateLocation(chunk.location(), *stripe->second));
    chunks[ChunkId{chunk.id()}] = {ChunkId{chunk.id()}, chunk.location(), stripe->second};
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

void AddRange(pb::GetRecipesRequest& request, InodeId file, uint64_t first_page, uint32_t pages) {
  pb::GetRecipesRequest::Range& range = *request.add_ranges();
  range.set_inode(Raw(file));
  range.set_first_page(first_page);
  range.set_pages(pages);
}

}  // namespace

RecipeCache::RecipeCache(ServerLink& server)
    : server_(server), pages_(kRecipeCacheBytes), relocations_(server.relocations()) {}

void RecipeCache::Forget(InodeId file, uint64_t number) {
  const absl::MutexLock lock(&mutex_);
  pages_.Erase({file, number});
}

RecipeCache::PagePointer RecipeCache::Find(FileVersion version, uint64_t number) {
  const absl::MutexLock lock(&mutex_);
  const uint64_t relocations = server_.relocations();
  if (std::exchange(relocations_, relocations) != relocations) pages_.Clear();
  const PagePointer* page = pages_.Find({version.file, number});
  return page != nullptr && (*page)->generation >= version.generation ? *page : nullptr;
}

absl::StatusOr<RecipeCache::PagePointer> RecipeCache::Get(FileVersion version, uint64_t number,
                                                          const Deadline& deadline) {
  if (PagePointer page = Find(version, number)) return page;
  return Fetch(version, number, deadline);
}

absl::StatusOr<RecipeCache::PagePointer> RecipeCache::Fetch(FileVersion version, uint64_t number,
                                                            const Deadline& deadline) {
  pb::GetRecipesRequest request;
  AddRange(request, version.file, number, kPagesInCall);
  ASSIGN_OR_RETURN(const std::vector<PagePointer> pages, Ask(request, deadline));
  if (pages.empty()) return Refusal(ESTALE);
  if (pages[0]->number != number) return Inconsistent();
  if (pages[0]->generation < version.generation) {
    return absl::DataLossError("the server has an older version of a file than it committed");
  }
  return pages[0];
}

absl::StatusOr<std::vector<RecipeCache::PagePointer>> RecipeCache::FirstPages(
    std::span<const FileVersion> versions, const Deadline& deadline) {
  std::vector<PagePointer> pages;
  pb::GetRecipesRequest request;
  for (const FileVersion version : versions) {
    if (PagePointer page = Find(version, 0)) {
      pages.push_back(std::move(page));
    } else {
      AddRange(request, version.file, 0, 1);
    }
  }
  if (request.ranges().empty()) return pages;
  ASSIGN_OR_RETURN(const std::vector<PagePointer> fetched, Ask(request, deadline));
  pages.insert(pages.end(), fetched.begin(), fetched.end());
  return pages;
}

absl::StatusOr<std::vector<RecipeCache::PagePointer>> RecipeCache::Ask(
    const pb::GetRecipesRequest& request, const Deadline& deadline) {
  ASSIGN_OR_RETURN(const auto response,
                   server_.CallPatiently<pb::GetRecipesResponse>(request, deadline));
  return Add(response.recipes());
}

absl::StatusOr<std::vector<RecipeCache::PagePointer>> RecipeCache::Add(const pb::Recipes& recipes) {
  ASSIGN_OR_RETURN(const Chunks chunks, ResolveChunks(recipes));
  std::vector<PagePointer> pages;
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
  const absl::MutexLock lock(&mutex_);
  for (const PagePointer& page : pages) {
    pages_.Put({page->file, page->number}, page,
               kPageCost + page->pieces.size() * sizeof(RecipePage::Piece));
  }
  return pages;
}

}  // namespace evenfs::fuse
