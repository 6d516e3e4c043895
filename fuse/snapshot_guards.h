#pragma once

#include <optional>
#include <string>

#include "client/client.h"
#include "client/edit/acl.h"
#include "common/base/lru_cache.h"

namespace evenfs::fuse {

// Keeps a user out of a snapshot unless that user could have entered the directories above its
// source (server/namespace/guards.h). The kernel knows nothing of those directories, so the check
// is made when the snapshot's name is looked up, and the kernel may not cache that name for the
// next user. Thread-safe.
class SnapshotGuards {
 public:
  // Call this before any other method. Nothing is checked on a mount that only its owner can use.
  void Configure(const client::MountOptions& options);

  // Whether lookups in the directory must go through Lookup.
  bool Watches(InodeId directory) const { return active_ && directory == kSnapshotDirectoryInode; }
  // Looks a name up in the snapshot directory. Fails with EACCES if a guard keeps the user out.
  absl::StatusOr<std::optional<client::Inode>> Lookup(client::Client& client,
                                                      const std::string& name,
                                                      const client::Acl::User& user,
                                                      const Deadline& deadline);
  bool MustCheckEachLookup(InodeId directory, InodeId child);

 private:
  struct Recent {
    client::Inode root;
    absl::Time valid_until;
  };

  absl::StatusOr<std::optional<client::Inode>> FindRoot(client::Client& client,
                                                        const std::string& name,
                                                        const Deadline& deadline);
  absl::StatusOr<pb::Guards> GuardsOf(client::Client& client, InodeId root,
                                      const Deadline& deadline);

  bool active_ = false;
  bool refuses_all_ = false;
  absl::Mutex mutex_;
  // What the kernel would otherwise cache. It saves a call to the server for every path.
  LruCache<std::string, Recent> recent_ ABSL_GUARDED_BY(mutex_){256};
  LruCache<InodeId, pb::Guards> guards_ ABSL_GUARDED_BY(mutex_){1024};
};

}  // namespace evenfs::fuse
