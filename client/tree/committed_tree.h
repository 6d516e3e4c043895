#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <optional>

#include "common/base/lru_cache.h"
#include "fuse/journal/batch.h"
#include "client/cache/recipe_cache.h"
#include "client/cache/sibling_groups.h"
#include "client/session/server_link.h"
#include "client/tree/directory_cache.h"

namespace evenfs::fuse {

// The names and attributes that the volume has, from memory where it can. All that it remembers
// is marked with the commit at which it was so. Thread-safe.
class CommittedTree {
 public:
  struct Query {
    uint64_t floor = 0;  // Of the lease on what is asked about. Anything older is fetched again.
    const Deadline* deadline = nullptr;
  };

  // Listings bring the recipes of small files, which go to `recipes`. During a walk of the tree
  // they bring the next directories too, and `siblings` is told of those.
  CommittedTree(ServerLink& server, RecipeCache& recipes, SiblingGroups& siblings);

  // `named`, if given, is an entry of the inode: one listing then brings its neighbours too.
  absl::StatusOr<std::optional<Inode>> Get(InodeId id, std::optional<EntryKeyView> named,
                                           Query query);
  // kNoInode if there is no such entry.
  absl::StatusOr<InodeId> Lookup(InodeId directory, std::string_view name, Query query);
  // A range that starts at `from`.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from, Query query);

  // The commit at which a snapshot last came or went. It always asks the server.
  absl::StatusOr<uint64_t> LastChangeOfShelf(const Deadline& deadline);

  // Takes in a batch that the volume has committed.
  void Apply(const std::shared_ptr<const Batch>& batch, const pb::CommitResponse& response);
  void Forget();
  uint64_t times_forgotten() const { return times_forgotten_; }

 private:
  struct Known {
    Inode inode;
    uint64_t commit = 0;
  };
  // What happened while a call was under way, and may be newer than its answer.
  struct Meanwhile {
    std::vector<std::pair<std::shared_ptr<const Batch>, uint64_t>> applied;  // With their commits.
    bool forgotten = false;
  };

  // Lets go of the mutex for the call. `remember` is skipped if the answer may be out of date.
  template <typename Response, typename Remember>
  absl::Status Fetch(const google::protobuf::Message& request, const Deadline& deadline,
                     const Remember& remember) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status FetchRange(InodeId directory, const std::string& from, const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<const NameRange*> RangeOf(InodeId directory, std::string_view name, Query query)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remember(const pb::Listing& listing, const std::string& from, uint64_t commit,
                std::vector<Inode>& listed) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remember(Inode inode, uint64_t commit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remember(const ChangeSet& changes, uint64_t commit) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ServerLink& server_;
  RecipeCache& recipes_;
  SiblingGroups& siblings_;
  std::atomic<uint64_t> times_forgotten_ = 0;
  absl::Mutex mutex_;
  LruCache<InodeId, Known> inodes_ ABSL_GUARDED_BY(mutex_);
  DirectoryCache directories_ ABSL_GUARDED_BY(mutex_);
  std::list<Meanwhile> calls_ ABSL_GUARDED_BY(mutex_);
  InodeId following_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  uint32_t entries_ahead_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace evenfs::fuse
