#pragma once

#include <memory>
#include <span>
#include <vector>

#include "client/cache/recipe_page.h"
#include "client/session/server_link.h"
#include "common/base/lru_cache.h"

namespace evenfs::client {

// Identifies a file's content at `generation` or later.
struct FileVersion {
  InodeId file{};
  uint64_t generation = 0;
};

// A cache of committed recipes, which fetches what it lacks from the server. A recipe is a file's
// list of chunk slices, divided into pages. Thread-safe.
//
// Every page is tagged with its file's generation, so a change to a file needs no invalidation. The
// whole cache is emptied when chunks have moved, but only as an optimization: a read from an
// outdated location fails and is retried.
class RecipeCache {
 public:
  using PagePointer = std::shared_ptr<const RecipePage>;

  RecipeCache(ServerLink& server, pb::RecipeDetail detail);

  pb::RecipeDetail detail() const { return detail_; }

  // Returns page `number` of the file. Fails with ESTALE if the file has been deleted.
  absl::StatusOr<PagePointer> Get(FileVersion version, uint64_t number, const Deadline& deadline);
  // Drops a page. Call it if the page's chunks could not be read at the locations that it gives.
  void Forget(InodeId file, uint64_t number);
  // Returns the first page of each file, from the cache or from a single call to the server. Some
  // files may be missing from the result.
  absl::StatusOr<std::vector<PagePointer>> FirstPages(std::span<const FileVersion> versions,
                                                      const Deadline& deadline);

  // Caches and returns the pages of `recipes`. Fails with DataLoss if they are inconsistent.
  absl::StatusOr<std::vector<PagePointer>> Add(const pb::Recipes& recipes);

 private:
  PagePointer Find(FileVersion version, uint64_t number);
  absl::StatusOr<PagePointer> Fetch(FileVersion version, uint64_t number, const Deadline& deadline);
  absl::StatusOr<std::vector<PagePointer>> Ask(const pb::GetRecipesRequest& request,
                                               const Deadline& deadline);

  ServerLink& server_;
  const pb::RecipeDetail detail_;
  absl::Mutex mutex_;
  LruCache<std::pair<InodeId, uint64_t>, PagePointer> pages_ ABSL_GUARDED_BY(mutex_);
  uint64_t relocations_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
