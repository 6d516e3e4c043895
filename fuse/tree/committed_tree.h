#pragma once

#include <list>
#include <memory>
#include <optional>

#include "common/base/lru_cache.h"
#include "fuse/journal/batch.h"
#include "fuse/read/recipe_cache.h"
#include "fuse/session/server_link.h"
#include "fuse/tree/directory_cache.h"

namespace evenfs::fuse {

// The names and attributes that the volume has, from memory where it can. What it remembers is
// right for as long as no other mount commits. Thread-safe.
class CommittedTree {
 public:
  // Listings bring the recipes of small files, which go to `recipes`.
  CommittedTree(ServerLink& server, RecipeCache& recipes);

  // `named`, if given, is an entry of the inode: one listing then brings its neighbours too.
  absl::StatusOr<std::optional<Inode>> Get(InodeId id, std::optional<EntryKeyView> named,
                                           const Deadline& deadline);
  // kNoInode if there is no such entry.
  absl::StatusOr<InodeId> Lookup(InodeId directory, std::string_view name,
                                 const Deadline& deadline);
  // A range that starts at `from`.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from,
                                 const Deadline& deadline);

  // Takes in a batch that the volume has committed.
  void Apply(const std::shared_ptr<const Batch>& batch, const pb::CommitResponse& response);
  void Forget();

 private:
  // What happened while a call was under way, and may be newer than its answer.
  struct Meanwhile {
    std::vector<std::shared_ptr<const Batch>> applied;
    bool forgotten = false;
  };

  // Lets go of the mutex for the call. `remember` is skipped if the answer may be out of date.
  template <typename Response, typename Remember>
  absl::Status Fetch(const google::protobuf::Message& request, const Deadline& deadline,
                     const Remember& remember) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status FetchRange(InodeId directory, const std::string& from, const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<const NameRange*> RangeOf(InodeId directory, std::string_view name,
                                           const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remember(Inode inode) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remember(const ChangeSet& changes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ServerLink& server_;
  RecipeCache& recipes_;
  absl::Mutex mutex_;
  LruCache<InodeId, Inode> inodes_ ABSL_GUARDED_BY(mutex_);
  DirectoryCache directories_ ABSL_GUARDED_BY(mutex_);
  std::list<Meanwhile> calls_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
