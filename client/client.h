#pragma once

#include <functional>
#include <memory>

#include "client/cache/disk_cache.h"
#include "client/edit/editor.h"
#include "client/edit/files.h"
#include "client/mount_options.h"
#include "client/read/file_reader.h"
#include "client/session/key_holder.h"
#include "client/session/opening.h"
#include "client/session/session_renewer.h"
#include "client/tree/directory_positions.h"
#include "client/write/committer.h"
#include "common/io/data_directory.h"

namespace evenfs::client {

// Presents a volume as a file system, independently of FUSE. It owns and connects all the parts of
// a mount. Thread-safe.
class Client {
 public:
  // Replays the journal in `state_directory`, and returns once the root can be read. A start that
  // fails leaves a new directory as it was.
  static absl::StatusOr<std::unique_ptr<Client>> Start(std::unique_ptr<ServerLink> server,
                                                       const Path& state_directory,
                                                       const Path& mount_point,
                                                       const MountOptions& options,
                                                       const std::function<bool()>& cancelled);

  // Starts a client that writes nothing to the local disk: it has a new mount id, keeps its batches
  // in memory, and ignores the options for the chunk cache and the known chunks. Reports show
  // `label` where they would show a mount point.
  //
  // Changes are safe only once Sync or Finish has succeeded; destroying the client discards the
  // rest. If a batch can never be committed, all uncommitted changes are discarded, and every later
  // edit, Sync and Finish fails with DataLoss and the reason. The volume then holds the edits of
  // the earlier batches, so the last file in those may be incomplete.
  static absl::StatusOr<std::unique_ptr<Client>> StartInMemory(
      std::unique_ptr<ServerLink> server, const std::string& label, const MountOptions& options,
      const std::function<bool()>& cancelled);

  // Whether the journal in `state_directory` may hold changes that the volume lacks.
  static absl::StatusOr<bool> HasUncommitted(const Path& state_directory);

  Deadline MakeDeadline(std::function<bool()> cancelled) const {
    return Deadline(options_.timeout, std::move(cancelled));
  }

  absl::Status View(const Deadline& deadline, TreeView::Work work) {
    return TreeView::Run(sources_, TreeView::Purpose::kLookup, deadline, work);
  }
  // Gets the leases on all these inodes in one call to the server, ahead of changing them.
  absl::Status LeaseForChange(std::span<const InodeId> inodes, const Deadline& deadline);

  const pb::Volume& volume() const { return server_->volume(); }
  ServerLink& server() { return *server_; }
  const pb::Session& session() const { return session_; }
  // Without the leases or the backlog, this shows only what has been committed.
  CommittedTree& committed() { return committed_; }
  // The directory at the mount point.
  InodeId root() const { return RootOf(server_->scope()); }
  Editor& editor() { return editor_; }
  FileReader& reader() { return reader_; }
  SiblingGroups& siblings() { return siblings_; }
  DirectoryPositions& positions() { return positions_; }
  Backlog& backlog() { return *backlog_; }
  LeaseSet& leases() { return leases_; }
  // Null for a client that was started in memory.
  const DataDirectory* state() const { return state_.get(); }
  bool has_read_only_token() const { return server_->read_only(); }
  // The path is empty for a client that was started in memory.
  Path state_directory() const { return state_ == nullptr ? Path() : state_->path(); }

  // Returns the attributes of an inode. For the root it falls back on the last known attributes if
  // the server is unreachable, or if the session, the token or the directory is gone. The user can
  // then still ask the mount what is wrong, and unmount it.
  absl::StatusOr<Inode> GetAttributes(InodeId id, const Deadline& deadline);

  // Implements SEEK_HOLE and SEEK_DATA. Commits the file's pending changes first.
  absl::StatusOr<uint64_t> Seek(InodeId file, uint64_t offset, bool hole, const Deadline& deadline);

  // Returns the volume's used and free space, counting the backlog as used. If the server is
  // unreachable, it uses the last figures that the server sent.
  pb::Space MeasureSpace();
  // Returns the quota roots that enclose an inode, with their usage. Returns none if the server is
  // unreachable.
  std::vector<pb::QuotaRoot> FindQuotas(InodeId id);

  // Waits until changes are committed. The first overload implements fsync of a directory, and
  // covers every change that the mount has accepted. The second covers one file. Both fail with
  // DataLoss if any of those changes were set aside, until `evenfs sync` has reported the loss.
  absl::Status Sync(const Deadline& deadline);
  absl::Status Sync(InodeId file, const Deadline& deadline);

  // Waits until the metadata backup includes this mount's commits, so that they would survive the
  // loss of the metadata disk.
  absl::Status AwaitMetadataBackup(const Deadline& deadline) {
    return server_->AwaitMetadataBackup(deadline);
  }

  // If this client is a key holder, waits until confined mounts can read what it has committed in
  // their directories. A failure is only logged, since the data is safe and `status` shows it.
  void RepackForConfined(const Deadline& deadline);

  // Commits every accepted change, repacks what it has put in confined directories if it can, and
  // waits for the metadata backup. Call it after the last operation.
  absl::Status Finish(std::function<bool()> cancelled = nullptr);

 private:
  struct Parts {
    std::unique_ptr<ServerLink> server;
    std::unique_ptr<Backlog> backlog;
    std::unique_ptr<DataDirectory> state;
    std::unique_ptr<DiskCache> cache;
  };

  // Starts the client's threads, checks that the root can be read, and deletes the orphans that
  // earlier sessions left behind.
  static absl::StatusOr<std::unique_ptr<Client>> Launch(Parts parts, const OpenedSession& opened,
                                                        const MountOptions& options,
                                                        const Deadline& deadline);
  Client(Parts parts, const pb::Session& session, const MountOptions& options);

  absl::Status CheckRoot(const Deadline& deadline);
  absl::StatusOr<Inode> Fetch(InodeId id, const Deadline& deadline);

  const MountOptions options_;
  const pb::Session session_;
  const std::unique_ptr<DataDirectory> state_;  // Null for a client in memory.
  const std::unique_ptr<ServerLink> server_;
  const std::unique_ptr<Backlog> backlog_;
  const std::unique_ptr<DiskCache> cache_;  // Null if there is none.
  KnownChunks known_;
  RecipeCache recipes_;
  SiblingGroups siblings_;
  DirectoryPositions positions_;
  CommittedTree committed_;
  const std::unique_ptr<Reserve> reserve_;  // Null for a client in memory.
  Wakeup renewal_due_;
  LeaseSet leases_;
  SpaceCredit credit_;
  Quotas quotas_;
  SessionRenewer renewer_;
  const TreeView::Sources sources_;
  Editor editor_;
  Committer committer_;
  FileReader reader_;
  std::optional<KeyHolder> key_holder_;

  absl::Mutex mutex_;
  std::optional<Inode> last_root_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::client
