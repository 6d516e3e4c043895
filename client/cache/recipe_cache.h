#pragma once

#include <memory>
#include <span>
#include <vector>

#include "common/base/lru_cache.h"
#include "client/cache/recipe_page.h"
#include "client/session/server_link.h"

namespace evenfs::fuse {

// A file's content as of `generation`, or any later.
struct FileVersion {
  InodeId file{};
  uint64_t generation = 0;
};

// The recipes that the volume has, from memory where it can. Every page carries the generation of
// its file, so none needs to be forgotten when a file changes. All are when chunks have moved,
// which only spares reads a detour. Thread-safe.
class RecipeCache {
 public:
  using PagePointer = std::shared_ptr<const RecipePage>;

  explicit RecipeCache(ServerLink& server);

  // Refuses with ESTALE if the file is gone.
  absl::StatusOr<PagePointer> Get(FileVersion version, uint64_t number, const Deadline& deadline);
  // For a page whose chunks could not be read where it says.
  void Forget(InodeId file, uint64_t number);
  // The first pages of as many of the files as memory and one call give.
  absl::StatusOr<std::vector<PagePointer>> FirstPages(std::span<const FileVersion> versions,
                                                      const Deadline& deadline);

  // Fails with DataLoss if the recipes contradict themselves.
  absl::StatusOr<std::vector<PagePointer>> Add(const pb::Recipes& recipes);

 private:
  PagePointer Find(FileVersion version, uint64_t number);
  absl::StatusOr<PagePointer> Fetch(FileVersion version, uint64_t number, const Deadline& deadline);
  absl::StatusOr<std::vector<PagePointer>> Ask(const pb::GetRecipesRequest& request,
                                               const Deadline& deadline);

  ServerLink& server_;
  absl::Mutex mutex_;
  LruCache<std::pair<InodeId, uint64_t>, PagePointer> pages_ ABSL_GUARDED_BY(mutex_);
  uint64_t relocations_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
