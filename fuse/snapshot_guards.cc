#include "fuse/snapshot_guards.h"

#include <sys/stat.h>

#include "common/base/clock.h"
#include "proto/snapshots.pb.h"

namespace evenfs::fuse {
namespace {

bool LetsAllEnter(const pb::Guards::Directory& guard) {
  constexpr uint32_t kSearchableByAll = S_IXUSR | S_IXGRP | S_IXOTH;
  return guard.acl().empty() && (guard.mode() & kSearchableByAll) == kSearchableByAll;
}

}  // namespace

void SnapshotGuards::Configure(const client::MountOptions& options) {
  active_ = options.allows_others() || options.nfs_export;
  refuses_all_ = options.nfs_export;
}

absl::StatusOr<std::optional<client::Inode>> SnapshotGuards::FindRoot(client::Client& client,
                                                                      const std::string& name,
                                                                      const Deadline& deadline) {
  const absl::Time now = MonotonicNow();
  {
    const absl::MutexLock lock(&mutex_);
    const Recent* recent = recent_.Find(name);
    if (recent != nullptr && now < recent->valid_until) return recent->root;
  }
  std::optional<client::Inode> root;
  RETURN_IF_ERROR(client.View(deadline, [&](const client::TreeView& view) {
    ASSIGN_OR_RETURN(root, view.Lookup(kSnapshotDirectoryInode, name));
    return absl::OkStatus();
  }));
  const absl::Duration valid = client.leases().KernelCacheTimeout(kSnapshotDirectoryInode);
  // A name that the kernel may cache must be fresh, or the two caches' times would add up.
  if (root && MustCheckEachLookup(kSnapshotDirectoryInode, root->id)) {
    const absl::MutexLock lock(&mutex_);
    if (guards_.Find(root->id) != nullptr) recent_.Put(name, {*root, now + valid});
  }
  return root;
}

absl::StatusOr<pb::Guards> SnapshotGuards::GuardsOf(client::Client& client, InodeId root,
                                                    const Deadline& deadline) {
  {
    const absl::MutexLock lock(&mutex_);
    if (const pb::Guards* known = guards_.Find(root)) return *known;
  }
  pb::GetGuardsRequest request;
  request.set_root(Raw(root));
  const auto response = client.server().CallWithRetry(request, deadline);
  if (absl::IsUnimplemented(response.status())) return pb::Guards();  // An older server has none.
  if (absl::IsNotFound(response.status())) return ErrnoError(ENOENT);
  RETURN_IF_ERROR(response.status());
  pb::Guards guards;
  for (const pb::Guards::Directory& guard : response->guards().directories()) {
    if (!LetsAllEnter(guard)) *guards.add_directories() = guard;
  }
  const absl::MutexLock lock(&mutex_);
  guards_.Put(root, guards);
  return guards;
}

absl::StatusOr<std::optional<client::Inode>> SnapshotGuards::Lookup(client::Client& client,
                                                                    const std::string& name,
                                                                    const client::Acl::User& user,
                                                                    const Deadline& deadline) {
  ASSIGN_OR_RETURN(std::optional<client::Inode> root, FindRoot(client, name, deadline));
  if (!root || IsByDate(root->id)) return root;
  ASSIGN_OR_RETURN(const pb::Guards guards, GuardsOf(client, root->id, deadline));
  for (const pb::Guards::Directory& guard : guards.directories()) {
    ASSIGN_OR_RETURN(const client::Acl acl, guard.acl().empty() ? client::Acl::OfMode(guard.mode())
                                                                : client::Acl::Parse(guard.acl()));
    if (refuses_all_ || (user.uid != 0 && !acl.LetsEnter(user, guard.uid(), guard.gid())))
      return ErrnoError(EACCES);
  }
  return root;
}

bool SnapshotGuards::MustCheckEachLookup(InodeId directory, InodeId child) {
  if (!Watches(directory) || IsByDate(child)) return false;
  const absl::MutexLock lock(&mutex_);
  const pb::Guards* guards = guards_.Find(child);
  return guards == nullptr || !guards->directories().empty();
}

}  // namespace evenfs::fuse
