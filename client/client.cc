#include "client/client.h"

#include <spdlog/spdlog.h>

#include <cerrno>

#include "common/base/units.h"
#include "common/rpc/call/failures.h"
#include "common/text/quantities.h"
#include "common/text/text.h"

namespace evenfs::fuse {
namespace {

constexpr std::string_view kJournalDirectory = "journal";

// For questions that have a stand-in answer.
constexpr absl::Duration kBriefTimeout = absl::Seconds(2);

absl::StatusOr<pb::Identity> Identify(const DataDirectory& state, const pb::Volume& volume,
                                      Scope scope) {
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, state.ReadIdentity(identity));
  if (!known) {
    identity.set_volume(volume.id());
    identity.set_id(RandomIdentity());
    identity.set_scope(Raw(scope));
    RETURN_IF_ERROR(state.WriteIdentity(identity));
  }
  if (identity.volume() == volume.id()) {
    if (identity.scope() == Raw(scope)) return identity;
    return Error(Code::kFailedPrecondition,
                 "{} was used with a token for another directory of the volume; give such a token, "
                 "or choose another --state directory",
                 state.path().string());
  }
  return Error(Code::kFailedPrecondition,
               "{} belongs to volume {}, but the server keeps volume {}; check the address, or "
               "choose another --state directory",
               state.path().string(), identity.volume(), volume.id());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Client>> Client::Start(std::unique_ptr<ServerLink> server,
                                                      const Path& state_directory,
                                                      const Path& mount_point,
                                                      const MountOptions& options,
                                                      const std::function<bool()>& cancelled) {
  ASSIGN_OR_RETURN(auto state, DataDirectory::Claim(state_directory, "mount"));
  ASSIGN_OR_RETURN(const pb::Identity identity,
                   Identify(*state, server->volume(), server->scope()));
  std::unique_ptr<DiskCache> cache;
  if (options.cache_bytes) {
    ASSIGN_OR_RETURN(cache, DiskCache::Open(state->path() / "cache", *options.cache_bytes));
  }
  pb::OpenSessionRequest request;
  request.set_volume(identity.volume());
  request.mutable_session()->set_mount(identity.id());
  request.mutable_session()->set_id(RandomNumber());
  request.mutable_place()->set_host(Printable(HostName()));
  request.mutable_place()->set_mount_point(mount_point);
  request.mutable_place()->set_state_directory(state->path());
  const Deadline deadline(options.timeout, cancelled);
  ASSIGN_OR_RETURN(const auto opened,
                   server->CallPatiently<pb::OpenSessionResponse>(request, deadline));
  server->NoteCommit(opened.last_commit());
  ASSIGN_OR_RETURN(auto backlog,
                   Backlog::Open({LocalDisk(), state->path() / kJournalDirectory, identity.id()},
                                 opened.last_batch(), options.timeout,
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
  std::vector<InodeId> orphans =
      backlog->Ask([](const Overlay& overlay) { return overlay.Orphans(); });
  for (const uint64_t orphan : opened.orphans()) orphans.push_back(InodeId{orphan});
  if (server->read_only()) orphans.clear();

  std::unique_ptr<Client> client(new Client(std::move(server), std::move(state), std::move(backlog),
                                            std::move(cache), request.session(),
                                            opened.last_batch(), options));
  const absl::Status root = client->GetAttributes(client->root(), deadline.Renewed()).status();
  if (IsRefusal(root)) {
    return absl::NotFoundError("the token's directory has been deleted; get a token for another");
  }
  RETURN_IF_ERROR(root);
  client->state_->Keep();
  for (const InodeId orphan : orphans) {
    const absl::Status status = client->editor_.DeleteIfOrphan(orphan, deadline.Renewed());
    LogIfError(status, "cannot delete the files that the last mount left open");
    if (!status.ok()) break;
  }
  return client;
}

absl::StatusOr<bool> Client::HasUncommitted(const Path& state_directory) {
  return Journal::HasSegments(LocalDisk(), state_directory / kJournalDirectory);
}

Client::Client(std::unique_ptr<ServerLink> server, std::unique_ptr<DataDirectory> state,
               std::unique_ptr<Backlog> backlog, std::unique_ptr<DiskCache> cache,
               const pb::Session& session, uint64_t last_committed, const MountOptions& options)
    : options_(options),
      state_(std::move(state)),
      server_(std::move(server)),
      backlog_(std::move(backlog)),
      cache_(std::move(cache)),
      known_(state_->path() / "known", options.known_bytes),
      recipes_(*server_),
      committed_(*server_, recipes_, siblings_),
      reserve_(LocalDisk(), state_->path() / "reserve"),
      leases_(*backlog_, renewal_due_, [this] { committed_.Forget(); }),
      credit_(*backlog_, renewal_due_, server_->volume().options()),
      quotas_(*server_, session, *backlog_),
      keeper_(*server_, session, *backlog_, leases_, credit_, renewal_due_),
      sources_{leases_, *backlog_, committed_, root()},
      committer_(*backlog_, *server_, committed_, known_, session, last_committed),
      editor_(sources_, *server_, credit_, quotas_, reserve_),
      reader_(sources_, *server_, recipes_, siblings_, options, cache_.get()) {
  reserve_.Hold(Editor::kReserveBytes);  // On a full disk, each write tries again.
}

absl::StatusOr<Inode> Client::Fetch(InodeId id, const Deadline& deadline) {
  absl::StatusOr<Inode> inode;
  RETURN_IF_ERROR(
      View(deadline, [&](const TreeView& view) { return (inode = view.Get(id)).status(); }));
  return inode;
}

absl::StatusOr<Inode> Client::GetAttributes(InodeId id, const Deadline& deadline) {
  if (id != root()) return Fetch(id, deadline);
  absl::StatusOr<Inode> inode =
      Fetch(id, Deadline(kBriefTimeout, [&] { return deadline.Cancelled(); }));
  if (rpc::IsUnreachable(inode.status()) || absl::IsUnauthenticated(inode.status()) ||
      IsRefusal(inode.status())) {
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
  if (offset >= inode.size) return Refusal(ENXIO);
  if (inode.data_bytes == inode.size) return hole ? inode.size : offset;
  pb::SeekRequest request;
  request.set_inode(Raw(file));
  request.set_hole(hole);
  for (bool unfinished = true; unfinished;) {
    request.set_offset(offset);
    ASSIGN_OR_RETURN(const auto found,
                     server_->CallPatiently<pb::SeekResponse>(request, deadline.Renewed()));
    offset = found.offset();
    unfinished = found.unfinished();
  }
  if (!hole && offset >= inode.size) return Refusal(ENXIO);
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

std::vector<pb::Realm> Client::FindQuotas(InodeId id) {
  const Deadline deadline(kBriefTimeout);
  std::vector<pb::Realm> realms;
  LogIfError(View(deadline,
                  [&](const TreeView& view) {
                    ASSIGN_OR_RETURN(const Inode inode, view.Get(id));
                    if (inode.realm == kNoInode) return absl::OkStatus();
                    ASSIGN_OR_RETURN(realms, quotas_.Find(inode.realm, UINT64_MAX, deadline));
                    return absl::OkStatus();
                  }),
             "the free space may leave a quota out");
  return realms;
}

absl::Status Client::Finish() {
  const Deadline deadline = MakeDeadline(nullptr);
  LogIfError(editor_.CloseAll(deadline), "cannot delete the files that were left open");
  RETURN_IF_ERROR(Annotate(backlog_->Flush(deadline), "the journal is kept for the next mount"));
  LogIfError(known_.Save(), "cannot save the table of known chunks");
  return AwaitCopy(deadline.Renewed());
}

}  // namespace evenfs::fuse
