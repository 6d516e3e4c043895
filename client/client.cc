#include "client/client.h"

#include <spdlog/spdlog.h>

#include <cerrno>

#include "common/base/units.h"
#include "common/rpc/call/failures.h"
#include "common/text/quantities.h"

namespace evenfs::client {
namespace {

// For questions that have a stand-in answer.
constexpr absl::Duration kBriefTimeout = absl::Seconds(2);
// A sync frees a deleted file that the kernel has kept for this long without opening it.
constexpr absl::Duration kOrphanGrace = absl::Minutes(1);

}  // namespace

absl::StatusOr<std::unique_ptr<Client>> Client::Start(std::unique_ptr<ServerLink> server,
                                                      const Path& state_directory,
                                                      const Path& mount_point,
                                                      const MountOptions& options,
                                                      const std::function<bool()>& cancelled) {
  ASSIGN_OR_RETURN(auto state, DataDirectory::Claim(state_directory, "mount"));
  const Deadline deadline(options.timeout, cancelled);
  std::unique_ptr<DiskCache> cache;
  if (options.cache_bytes) {
    ASSIGN_OR_RETURN(cache, DiskCache::Open(state->path() / "cache", *options.cache_bytes));
  }
  ASSIGN_OR_RETURN(const OpenedSession opened,
                   OpenSession(*server, *state, mount_point, options.read_only(), deadline));
  // The server refuses older programs in any case, so a full disk need not keep anyone from
  // reading.
  LogIfError(state->Require(Features(server->volume().features())),
             "cannot record the volume's features in the state directory");
  const pb::Session& session = opened.session;
  const PathFinder find_paths = [&](const std::vector<InodeId>& inodes) {
    return server->FindPaths(inodes, cancelled);
  };
  ASSIGN_OR_RETURN(
      auto backlog,
      Backlog::Open({LocalDisk(), JournalDirectory(state->path()), session.mount(), session.id()},
                    opened.response.last_batch(), opened.writer, find_paths, options.timeout,
                    server->volume().options().chunk_bytes()));
  if (!backlog->empty() && server->read_only()) {
    return Error(Code::kFailedPrecondition,
                 "{} has changes that a read-only token cannot commit; give a token that can, or "
                 "choose another --state directory",
                 state->path().string());
  }
  if (!backlog->empty()) {
    spdlog::info("replaying {} that the last mount had not committed",
                 FormatSize(backlog->bytes()));
  }
  return Launch({std::move(server), std::move(backlog), std::move(state), std::move(cache)}, opened,
                options, deadline);
}

absl::StatusOr<std::unique_ptr<Client>> Client::StartInMemory(
    std::unique_ptr<ServerLink> server, const std::string& label, const MountOptions& options,
    const std::function<bool()>& cancelled) {
  const Deadline deadline(options.timeout, cancelled);
  ASSIGN_OR_RETURN(const OpenedSession opened,
                   OpenTemporarySession(*server, label, options.read_only(), deadline));
  auto backlog = Backlog::InMemory(opened.session.id(), opened.response.last_batch(),
                                   options.timeout, server->volume().options().chunk_bytes());
  return Launch({std::move(server), std::move(backlog)}, opened, options, deadline);
}

absl::StatusOr<std::unique_ptr<Client>> Client::Launch(Parts parts, const OpenedSession& opened,
                                                       const MountOptions& options,
                                                       const Deadline& deadline) {
  ServerLink& server = *parts.server;
  server.nodes().uplink().SetLimit(options.bytes_per_second);
  server.nodes().downlink().SetLimit(options.bytes_per_second);
  server.NoteCommit(opened.response.last_commit());
  std::vector<InodeId> orphans =
      parts.backlog->Ask([](const Overlay& overlay) { return overlay.Orphans(); });
  for (const uint64_t orphan : opened.response.orphans()) orphans.push_back(InodeId{orphan});
  if (server.read_only()) orphans.clear();

  std::unique_ptr<Client> client(new Client(std::move(parts), opened.session, options));
  RETURN_IF_ERROR(client->CheckRoot(deadline.Renewed()));
  if (client->state_ != nullptr) client->state_->Keep();
  // After a lease expiry they would wait for the merge. The next mount finds them again.
  if (client->leases_.leases_expired()) orphans.clear();
  for (const InodeId orphan : orphans) {
    const absl::Status status = client->editor_.DeleteIfOrphan(orphan, deadline.Renewed());
    LogIfError(status, "cannot delete the files that the last mount left open");
    if (!status.ok()) break;
  }
  return client;
}

absl::Status Client::CheckRoot(const Deadline& deadline) {
  absl::Status status;
  if (state_ != nullptr) {
    status = GetAttributes(root(), deadline).status();
  } else {
    // A command may never need a lease, and taking one would disturb the mounts.
    ASSIGN_OR_RETURN(const auto found, committed_.Get(root(), {}, {.deadline = &deadline}));
    if (!found) status = ErrnoError(ESTALE);
  }
  if (!IsErrnoError(status)) return status;
  return absl::NotFoundError("the token's directory has been deleted; get a token for another");
}

absl::Status Client::LeaseForChange(std::span<const InodeId> inodes, const Deadline& deadline) {
  return TreeView::Run(sources_, TreeView::Purpose::kChange, deadline, [&](const TreeView& view) {
    absl::Status lacking;
    for (const InodeId id : inodes) {
      if (!view.HasLease(id)) lacking = view.RequestLease(id);
    }
    return lacking;
  });
}

absl::StatusOr<bool> Client::HasUncommitted(const Path& state_directory) {
  ASSIGN_OR_RETURN(const auto segments,
                   Journal::ListSegments(LocalDisk(), JournalDirectory(state_directory)));
  return !segments.empty();
}

Client::Client(Parts parts, const pb::Session& session, const MountOptions& options)
    : options_(options),
      session_(session),
      state_(std::move(parts.state)),
      server_(std::move(parts.server)),
      backlog_(std::move(parts.backlog)),
      cache_(std::move(parts.cache)),
      known_(state_directory() / "known", state_ == nullptr ? 0 : options.known_bytes),
      recipes_(*server_, options.recipe_detail),
      committed_(*server_, recipes_, siblings_),
      reserve_(state_ == nullptr
                   ? nullptr
                   : std::make_unique<Reserve>(LocalDisk(), state_->path() / "reserve")),
      leases_(*backlog_, renewal_due_, [this] { committed_.Forget(); }),
      credit_(*backlog_, renewal_due_, server_->volume().options()),
      quotas_(*server_, session),
      renewer_(*server_, session, *backlog_, leases_, credit_, renewal_due_),
      sources_{leases_, *backlog_, committed_, root()},
      editor_(sources_, *server_, credit_, quotas_, reserve_.get()),
      committer_({*backlog_, leases_, *server_, committed_, known_, session}, editor_),
      reader_(sources_, *server_, recipes_, siblings_,
              {options.prefetch_across_files, options.hedge}, cache_.get()) {
  // If the disk is full now, each write tries again.
  if (reserve_ != nullptr) reserve_->Hold(Editor::kReserveBytes);
  // Repacking would not keep to a bandwidth limit.
  if (server_->may_repack() && options.repack && !options.read_only() &&
      options.bytes_per_second == 0)
    key_holder_.emplace(*server_);
}

absl::StatusOr<Inode> Client::Fetch(InodeId id, const Deadline& deadline) {
  absl::StatusOr<Inode> inode;
  RETURN_IF_ERROR(
      View(deadline, [&](const TreeView& view) { return (inode = view.Get(id)).status(); }));
  return inode;
}

absl::StatusOr<Inode> Client::GetAttributes(InodeId id, const Deadline& deadline) {
  if (std::optional<Inode> removed = editor_.lookups().FindRemovedDirectory(id))
    return *std::move(removed);
  if (id != root()) return Fetch(id, deadline);
  absl::StatusOr<Inode> inode =
      Fetch(id, Deadline(kBriefTimeout, [&] { return deadline.Cancelled(); }));
  if (rpc::IsUnreachable(inode.status()) || absl::IsUnauthenticated(inode.status()) ||
      absl::IsFailedPrecondition(inode.status())) {
    const absl::MutexLock lock(&mutex_);
    if (last_root_) return *last_root_;
  }
  if (!inode.ok()) inode = Fetch(id, deadline);
  const absl::MutexLock lock(&mutex_);
  if (inode.ok()) last_root_ = *inode;
  return inode;
}

absl::StatusOr<uint64_t> Client::Seek(InodeId file, uint64_t offset, bool hole,
                                      const Deadline& deadline) {
  RETURN_IF_ERROR(backlog_->Flush(file, deadline));
  ASSIGN_OR_RETURN(const Inode inode, Fetch(file, deadline.Renewed()));
  if (offset >= inode.size) return ErrnoError(ENXIO);
  if (inode.data_bytes == inode.size) return hole ? inode.size : offset;
  pb::SeekRequest request;
  request.set_inode(Raw(file));
  request.set_hole(hole);
  for (bool unfinished = true; unfinished;) {
    request.set_offset(offset);
    ASSIGN_OR_RETURN(const auto found, server_->CallWithRetry(request, deadline.Renewed()));
    offset = found.offset();
    unfinished = found.unfinished();
  }
  if (!hole && offset >= inode.size) return ErrnoError(ENXIO);
  return offset;
}

pb::Space Client::MeasureSpace() {
  LogIfError(server_->Refresh(Deadline(kBriefTimeout)), "the free space may be out of date");
  pb::Space space = server_->space();
  const uint64_t pending = backlog_->bytes();
  space.set_used_bytes(space.used_bytes() + pending);
  space.set_available_bytes(SaturatingMinus(space.available_bytes(), pending));
  return space;
}

std::vector<pb::QuotaRoot> Client::FindQuotas(InodeId id) {
  const Deadline deadline(kBriefTimeout);
  std::vector<pb::QuotaRoot> quota_roots;
  LogIfError(View(deadline,
                  [&](const TreeView& view) {
                    ASSIGN_OR_RETURN(const std::optional<Inode> inode, view.Find(id));
                    if (!inode || inode->quota_root == kNoInode) return absl::OkStatus();
                    ASSIGN_OR_RETURN(quota_roots,
                                     quotas_.Find(inode->quota_root, UINT64_MAX, deadline));
                    return absl::OkStatus();
                  }),
             "the free space may leave a quota out");
  return quota_roots;
}

absl::Status Client::Sync(const Deadline& deadline) {
  RETURN_IF_ERROR(editor_.DeleteUnopenedOrphans(kOrphanGrace, deadline));
  RETURN_IF_ERROR(backlog_->Flush(deadline));
  return backlog_->set_aside().CheckReported();
}

absl::Status Client::Sync(InodeId file, const Deadline& deadline) {
  RETURN_IF_ERROR(backlog_->Flush(file, deadline));
  RETURN_IF_ERROR(backlog_->set_aside().CheckFile(file));
  return editor_.CheckWritable(file);
}

void Client::RepackForConfined(const Deadline& deadline) {
  if (!server_->TakeMarkedConfined() || !key_holder_) return;
  const absl::Status status = key_holder_->RepackForConfined(deadline);
  if (!status.ok()) server_->NoteMarkedConfined();
  LogIfError(status,
             "confined mounts cannot read all that was put in their directories until an admin "
             "runs 'evenfs gc --key-file FILE'");
}

absl::Status Client::Finish(std::function<bool()> cancelled) {
  const Deadline deadline = MakeDeadline(std::move(cancelled));
  LogIfError(editor_.CloseAll(deadline), "cannot delete the files that were left open");
  const absl::Status flushed = backlog_->Flush(deadline);
  RETURN_IF_ERROR(backlog_->has_journal()
                      ? Annotate(flushed, "the journal is kept for the next mount")
                      : flushed);
  LogIfError(known_.Save(), "cannot save the table of known chunks");
  RepackForConfined(deadline.Renewed());
  RETURN_IF_ERROR(AwaitMetadataBackup(deadline.Renewed()));
  return backlog_->set_aside().CheckReported();
}

}  // namespace evenfs::client
