#include "client/cache/recipe_cache.h"

#include <cerrno>

#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr size_t kRecipeCacheBytes = 32 * kMiB;
constexpr size_t kPageCost = 192;

void AddRange(pb::GetRecipesRequest& request, InodeId file, uint64_t first_page, uint32_t pages) {
  pb::GetRecipesRequest::Range& range = *request.add_ranges();
  range.set_inode(Raw(file));
  range.set_first_page(first_page);
  range.set_pages(pages);
}

}  // namespace

RecipeCache::RecipeCache(ServerLink& server, pb::RecipeDetail detail)
    : server_(server),
      detail_(detail),
      pages_(kRecipeCacheBytes),
      relocations_(server.relocations()) {}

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
  request.set_detail(detail_);
  AddRange(request, version.file, number, kPagesInCall);
  ASSIGN_OR_RETURN(const std::vector<PagePointer> pages, Ask(request, deadline));
  if (pages.empty()) return ErrnoError(ESTALE);
  if (pages[0]->number != number)
    return absl::DataLossError("the server has sent the wrong recipe");
  if (pages[0]->generation < version.generation) {
    return absl::DataLossError("the server has an older version of a file than it committed");
  }
  return pages[0];
}

absl::StatusOr<std::vector<RecipeCache::PagePointer>> RecipeCache::FirstPages(
    std::span<const FileVersion> versions, const Deadline& deadline) {
  std::vector<PagePointer> pages;
  pb::GetRecipesRequest request;
  request.set_detail(detail_);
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
  ASSIGN_OR_RETURN(const auto response, server_.CallWithRetry(request, deadline));
  return Add(response.recipes());
}

absl::StatusOr<std::vector<RecipeCache::PagePointer>> RecipeCache::Add(const pb::Recipes& recipes) {
  ASSIGN_OR_RETURN(std::vector<PagePointer> pages, ResolveRecipes(recipes));
  const absl::MutexLock lock(&mutex_);
  for (const PagePointer& page : pages) {
    pages_.Put({page->file, page->number}, page,
               kPageCost + page->pieces.size() * sizeof(RecipePage::Piece));
  }
  return pages;
}

}  // namespace evenfs::client
