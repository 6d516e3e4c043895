#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <optional>

#include "client/batch/batch.h"
#include "client/cache/recipe_cache.h"
#include "client/cache/sibling_groups.h"
#include "client/session/server_link.h"
#include "client/tree/directory_cache.h"
#include "client/tree/large_directories.h"
#include "common/base/lru_cache.h"
#include "common/base/thread_pool.h"

namespace evenfs::client {

// A cache of the volume's committed directory entries and attributes, which fetches what it lacks
// from the server. Thread-safe.
//
// Every cached item is tagged with the commit at which it was read. A query passes the floor of its
// lease (see lease_set.h), and older items are fetched again, so changes by other mounts need no
// explicit invalidation. This mount's own commits are applied directly.
class CommittedTree {
 public:
  struct Query {
    // The floor of the lease on the inode in question. Older cached items are fetched again.
    uint64_t floor = 0;
    const Deadline* deadline = nullptr;
  };

  // Listings include the recipes of small files, which are added to `recipes`. During a walk of the
  // tree they also include the next directories, whose files are passed to `siblings`.
  CommittedTree(ServerLink& server, RecipeCache& recipes, SiblingGroups& siblings);
  ~CommittedTree() { stopping_ = true; }

  // Returns the inode, or nullopt if it does not exist. `named`, if given, is a directory entry
  // that points to the inode. A cache miss then fetches a listing, which brings the neighbouring
  // inodes too.
  absl::StatusOr<std::optional<Inode>> Get(InodeId id, std::optional<EntryKeyView> named,
                                           Query query);
  // Returns kNoInode if there is no such entry.
  absl::StatusOr<InodeId> Lookup(InodeId directory, std::string_view name, Query query);
  // Returns a range of the directory's entries that starts at `from`.
  absl::StatusOr<NameRange> List(InodeId directory, std::string_view from, Query query);

  // Returns the commit at which a snapshot was last created or deleted. Always asks the server.
  absl::StatusOr<uint64_t> LastSnapshotChange(const Deadline& deadline);

  // Updates the cache with a batch that the volume has committed.
  void Apply(const std::shared_ptr<const Batch>& batch, const pb::CommitResponse& response);
  void Forget();
  uint64_t times_forgotten() const { return times_forgotten_; }

 private:
  struct Known {
    Inode inode;
    uint64_t commit = 0;
  };
  // The changes to the cache during a call to the server, which may be newer than its response.
  struct ConcurrentChanges {
    std::vector<std::pair<std::shared_ptr<const Batch>, uint64_t>> applied;  // With their commits.
    bool forgotten = false;
  };

  // Calls the server with the mutex released, and passes the response to `remember`. Then reapplies
  // the batches that were committed during the call, so that an older response cannot undo them.
  // Skips `remember` if the cache was invalidated during the call.
  template <typename Request, typename Remember>
  absl::Status Fetch(const Request& request, const Deadline& deadline, const Remember& remember)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status FetchRange(InodeId directory, const std::string& from, const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Once a walk of the tree has reached the listings that came last, fetches the next ones in the
  // background, so that the server and the walk work at the same time.
  void PrefetchIfReached(InodeId directory) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Fetches the range, or waits for the prefetch that will bring it.
  absl::Status AwaitRange(InodeId directory, const std::string& from, const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Fetches the entry with its attributes, and as many of its neighbours as are likely to be
  // wanted.
  absl::Status FetchEntry(EntryKeyView name, Query query) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status FetchOneEntry(EntryKeyView name, uint64_t entries, Query query)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns true if the inode does not exist.
  absl::StatusOr<bool> FetchInode(InodeId id, const Deadline& deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The cached range that covers the name, or null.
  const NameRange* FindRange(EntryKeyView name, uint64_t floor)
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
  LargeDirectories large_ ABSL_GUARDED_BY(mutex_);
  std::list<ConcurrentChanges> calls_ ABSL_GUARDED_BY(mutex_);
  InodeId following_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  uint32_t entries_ahead_ ABSL_GUARDED_BY(mutex_) = 0;
  InodeId prefetch_at_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  InodeId prefetching_ ABSL_GUARDED_BY(mutex_) = kNoInode;
  std::atomic<bool> stopping_ = false;
  ThreadPool prefetcher_{"listings", 1};  // Last, so that it stops first.
};

}  // namespace evenfs::client
