#pragma once

#include <functional>
#include <memory>

#include "common/io/data_directory.h"
#include "client/edit/editor.h"
#include "client/edit/files.h"
#include "fuse/mount_options.h"
#include "client/cache/disk_cache.h"
#include "client/read/file_reader.h"
#include "client/session/session_renewer.h"
#include "fuse/write/committer.h"

namespace evenfs::fuse {

// A volume as a file system, with nothing of FUSE in it. Thread-safe.
class Client {
 public:
  // Replays the journal in `state_directory`, and returns once the root can be read. A start that
  // fails leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<Client>> Start(std::unique_ptr<ServerLink> server,
                                                       const Path& state_directory,
                                                       const Path& mount_point,
                                                       const MountOptions& options,
                                                       const std::function<bool()>& cancelled);

  // Whether the journal in `state_directory` may hold changes that the volume lacks.
  static absl::StatusOr<bool> HasUncommitted(const Path& state_directory);

  Deadline MakeDeadline(std::function<bool()> cancelled) const {
    return Deadline(options_.timeout, std::move(cancelled));
  }

  absl::Status View(const Deadline& deadline, TreeView::Work work) {
    return TreeView::Run(sources_, TreeView::Purpose::kRead, deadline, work);
  }
  const pb::Volume& volume() const { return server_->volume(); }
  // The directory at the mount point.
  InodeId root() const { return RootOf(server_->scope()); }
  Editor& editor() { return editor_; }
  FileReader& reader() { return reader_; }
  SiblingGroups& siblings() { return siblings_; }
  Backlog& backlog() { return *backlog_; }
  LeaseSet& leases() { return leases_; }
  const Path& state_directory() const { return state_->path(); }

  // With the server away, or the token or its directory gone, the root keeps its last attributes,
  // so that the mount can still be asked what is wrong, and be unmounted.
  absl::StatusOr<Inode> GetAttributes(InodeId id, const Deadline& deadline);

  // As SEEK_HOLE or SEEK_DATA. It commits the file first.
  absl::StatusOr<uint64_t> Seek(InodeId file, uint64_t offset, bool hole, const Deadline& deadline);

  // The volume's room, counting the backlog as used. The last that was heard, if the server is
  // away.
  pb::Space MeasureSpace();
  // The realms around an inode, with what they hold. None if the server is away.
  std::vector<pb::Realm> FindQuotas(InodeId id);

  // Returns once what this mount has committed would outlive the metadata disk.
  absl::Status AwaitCopy(const Deadline& deadline) { return server_->AwaitCopy(deadline); }

  // Commits all that was accepted, and awaits its copy. For when no more operations will come.
  absl::Status Finish();

 private:
  Client(std::unique_ptr<ServerLink> server, std::unique_ptr<DataDirectory> state,
         std::unique_ptr<Backlog> backlog, std::unique_ptr<DiskCache> cache,
         const pb::Session& session, uint64_t last_committed, const MountOptions& options);

  absl::StatusOr<Inode> Fetch(InodeId id, const Deadline& deadline);

  const MountOptions options_;
  const std::unique_ptr<DataDirectory> state_;
  const std::unique_ptr<ServerLink> server_;
  const std::unique_ptr<Backlog> backlog_;
  const std::unique_ptr<DiskCache> cache_;  // Null if there is none.
  KnownChunks known_;
  RecipeCache recipes_;
  SiblingGroups siblings_;
  CommittedTree committed_;
  Reserve reserve_;
  Wakeup renewal_due_;
  LeaseSet leases_;
  SpaceCredit credit_;
  Quotas quotas_;
  SessionKeeper keeper_;
  const TreeView::Sources sources_;
  Committer committer_;
  Editor editor_;
  FileReader reader_;

  absl::Mutex mutex_;
  std::optional<Inode> last_root_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::fuse
