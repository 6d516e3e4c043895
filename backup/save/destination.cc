#include "backup/save/destination.h"

#include <unistd.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "backup/save/tree_writer.h"
#include "common/base/clock.h"
#include "common/io/disk.h"
#include "proto/backup.pb.h"

namespace evenfs::backup {
namespace {

constexpr absl::Duration kTurnInterval = absl::Milliseconds(250);
// The server may wait this long to see whether the backup that has the turn still runs.
constexpr absl::Duration kEvictionTime = absl::Seconds(30);

absl::StatusOr<InodeId> MakeWithParents(const StoredTree& tree, const Location& location) {
  ASSIGN_OR_RETURN(const std::optional<Inode> found, FindDestination(tree, location));
  if (found) return found->id;
  TreeWriter writer(tree);
  const Inode attributes{.mode = S_IFDIR | 0755, .uid = geteuid(), .gid = getegid()};
  InodeId directory = location.base;
  for (const std::string& name : location.names) {
    ASSIGN_OR_RETURN(directory, writer.MakeDirectory({directory, name}, attributes));
  }
  RETURN_IF_ERROR(tree.client().Sync(tree.MakeDeadline()));
  return directory;
}

absl::Status AwaitTurn(client::Client& client, InodeId directory, const std::string& shown,
                       const Observer& observer) {
  pb::TakeTurnRequest request;
  *request.mutable_session() = client.session();
  request.set_directory(Raw(directory));
  const Deadline deadline(client.MakeDeadline(nullptr).timeout() + kEvictionTime,
                          observer.cancelled);
  for (bool first = true;; first = false) {
    ASSIGN_OR_RETURN(const auto turn, client.server().CallWithRetry(request, deadline.Renewed()));
    if (turn.taken()) return absl::OkStatus();
    if (first)
      observer.notice(fmt::format("waiting for the backup from {} into {}", turn.holder(), shown));
    RETURN_IF_ERROR(deadline.Renewed().Pause(kTurnInterval));
  }
}

}  // namespace

absl::StatusOr<std::optional<Inode>> FindDestination(const StoredTree& tree,
                                                     const Location& location) {
  if (IsInSnapshot(location.base) ||
      (location.base == tree.client().root() && !location.names.empty() &&
       location.names[0] == kSnapshotDirectoryName)) {
    return Error(Code::kFailedPrecondition, "{} is among the snapshots, which cannot be changed",
                 location.shown);
  }
  ASSIGN_OR_RETURN(std::optional<Inode> found, tree.Resolve(location));
  if (!found || found->is_directory()) return found;
  return Error(Code::kFailedPrecondition, "{} is not a directory; choose one", location.shown);
}

absl::StatusOr<Destination> Destination::Claim(client::Client& client, const Location& location,
                                               Observer& observer) {
  ASSIGN_OR_RETURN(const StoredTree before,
                   StoredTree::Open(client, location.base, observer.cancelled));
  ASSIGN_OR_RETURN(const InodeId id, MakeWithParents(before, location));
  RETURN_IF_ERROR(AwaitTurn(client, id, location.shown, observer));
  client.committed().Forget();
  ASSIGN_OR_RETURN(StoredTree tree, StoredTree::Open(client, id, observer.cancelled));
  return Destination(std::move(tree), id);
}

pb::MarkBackupRequest Destination::MakeMark(const std::vector<std::string>& names,
                                            bool finished) const {
  pb::MarkBackupRequest request;
  *request.mutable_session() = tree_.client().session();
  request.set_directory(Raw(id_));
  request.mutable_names()->Add(names.begin(), names.end());
  request.set_finished(finished);
  return request;
}

absl::Status Destination::Mark(const std::vector<std::string>& names, bool finished) const {
  return tree_.client()
      .server()
      .CallWithRetry(MakeMark(names, finished), tree_.MakeDeadline())
      .status();
}

absl::Status Destination::RemovePartialFiles() const {
  for (StoredTree::Cursor cursor(tree_, id_);; cursor.Take()) {
    ASSIGN_OR_RETURN(const StoredTree::Entry* next, cursor.Peek());
    if (next == nullptr) return absl::OkStatus();
    if (TreeWriter::IsPartialName(next->name)) return TreeWriter(tree_).RemovePartialFiles(id_);
  }
}

absl::StatusOr<bool> Destination::Commit() {
  client::Client& client = tree_.client();
  RETURN_IF_ERROR(client.Sync(tree_.MakeDeadline()));
  if (client.committed().times_forgotten() == merges_) return true;
  merges_ = client.committed().times_forgotten();
  ASSIGN_OR_RETURN(tree_, StoredTree::Open(client, id_, tree_.cancelled()));
  return false;
}

absl::StatusOr<std::optional<pb::Snapshot>> Destination::Seal(
    std::optional<pb::CreateSnapshotRequest> request) const {
  client::Client& client = tree_.client();
  client.RepackForConfined(tree_.MakeDeadline());
  const Deadline deadline = tree_.MakeDeadline();
  if (!request) {
    pb::MarkBackupRequest done = MakeMark({}, /*finished=*/true);
    done.set_added_bytes(client.server().stored_bytes());
    RETURN_IF_ERROR(client.server().CallWithRetry(done, deadline).status());
    RETURN_IF_ERROR(client.AwaitMetadataBackup(deadline));
    return std::nullopt;
  }
  request->set_request_id(RandomNumber());
  request->mutable_directory()->set_inode(Raw(id_));
  // A snapshot takes time in proportion to the tree, so the call has no timeout. Pings detect a
  // dead server, which then gets the usual time to return.
  const Deadline unlimited(absl::InfiniteDuration(), [&] { return deadline.Cancelled(); });
  auto taken = client.server().Call(*request, unlimited);
  for (const Deadline away = deadline.Renewed();
       absl::IsUnavailable(taken.status()) && away.Pause(kTurnInterval).ok();)
    taken = client.server().Call(*request, unlimited);
  RETURN_IF_ERROR(Annotate(taken.status(), "the files are stored, but no snapshot was taken"));
  if (taken->backup_problem().empty()) return taken->snapshot();
  return Error(Code::kUnavailable,
               "the snapshot {} is taken, but is only on the metadata disk for now: {}",
               request->name(), taken->backup_problem());
}

std::string MakeSnapshotName() {
  std::string host = HostName();
  host.resize(std::min(host.size(), host.find('.')));
  std::ranges::replace_if(host, std::not_fn(absl::ascii_isalnum), '-');
  return fmt::format("{}-{}-{}",
                     absl::FormatTime("%Y%m%dT%H%M%E3SZ", WallNow(), absl::UTCTimeZone()), host,
                     RandomIdentity().substr(0, 8));
}

}  // namespace evenfs::backup
