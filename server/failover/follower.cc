#include "server/failover/follower.h"

#include "server/auth/secrets.h"
#include "server/failover/checkpoint.h"
#include "server/failover/following.h"
#include "server/recovery/store_paths.h"
#include "server/store/schema/keys.h"
#include "spdlog/spdlog.h"

namespace evenfs::server {
namespace {

// How long to wait for etcd, or for the volume's first server, which may have only just started.
constexpr absl::Duration kStartTimeout = absl::Seconds(10);
constexpr absl::Duration kStartPoll = absl::Milliseconds(500);
constexpr absl::Duration kSliceTimeout = absl::Minutes(1);

}  // namespace

absl::StatusOr<std::string> Follower::Start(const std::function<bool()>& cancelled) {
  RETURN_IF_ERROR(ObtainStore(cancelled));
  ASSIGN_OR_RETURN(const auto volume, store_->Snapshot()->Require<pb::Volume>(keys::kVolume));
  // A server that has a store starts even if etcd is unreachable, and waits for it without limit.
  const auto head = SharedLog::ReadHead(client_);
  absl::Status follows = head.ok() ? CheckFollows(*store_->Snapshot(), *head) : head.status();
  if (absl::IsFailedPrecondition(follows)) return follows;
  RETURN_IF_ERROR(StandBy());
  options_.server.key_file.reset();
  directory_->Keep();
  return volume.id();
}

absl::Status Follower::ObtainStore(const std::function<bool()>& cancelled) {
  if (LocalDisk().Open(StoreIn(*directory_)).ok()) {
    RETURN_IF_ERROR(Open());
    ASSIGN_OR_RETURN(const bool alone, NeedsNewLog(*store_->Snapshot()));
    if (!alone) return absl::OkStatus();
  }
  // A server that is given a token means to join, and must not make a volume of its own.
  const bool joins = store_ == nullptr && options_.credentials != nullptr;
  const Deadline deadline(kStartTimeout, cancelled);
  auto head = SharedLog::ReadHead(client_);
  while ((absl::IsUnavailable(head.status()) || (head.ok() && !*head && joins)) &&
         deadline.Pause(kStartPoll).ok())
    head = SharedLog::ReadHead(client_);
  RETURN_IF_ERROR(Annotate(head.status(), "check --etcd and its certificates"));
  if (store_ == nullptr && *head) return Join(**head, cancelled);
  if (joins) {
    return absl::FailedPreconditionError(
        "etcd has no volume to join; check --etcd-prefix, or to make one leave out --token-file "
        "and EVENFS_TOKEN");
  }
  return Create();
}

absl::Status Follower::Join(const pb::LogHead& head, const std::function<bool()>& cancelled) {
  if (options_.server.authority && options_.credentials == nullptr) {
    return Error(Code::kInvalidArgument,
                 "etcd has the log of volume {}; to join its servers, give an admin token with "
                 "--token-file FILE or EVENFS_TOKEN",
                 head.volume());
  }
  return Replace(head.id(), options_.credentials, cancelled);
}

// The volume's keys are made first, because the log is encrypted with them.
absl::Status Follower::Create() {
  if (store_ == nullptr) RETURN_IF_ERROR(Open());
  ASSIGN_OR_RETURN(const auto begun, store_->Snapshot()->Get(keys::kLogMark));
  if (!begun) {
    RETURN_IF_ERROR(OpenVolume::Of(store_, directory_->path(), options_.server).status());
    options_.server.key_file.reset();
    ForgetOneTimeOptions();
  }
  // Open the port before creating the log, so that a start that fails there leaves nothing in etcd.
  RETURN_IF_ERROR(OpenLog());
  RETURN_IF_ERROR(StandBy());
  absl::Status founded = CreateLog(*store_, *log_);
  if (!absl::IsFailedPrecondition(founded)) directory_->Keep();
  return founded;
}

absl::Status Follower::Open() {
  ASSIGN_OR_RETURN(store_, OpenStore(*directory_, options_.server));
  return OpenLog();
}

absl::Status Follower::OpenLog() {
  ASSIGN_OR_RETURN(const pb::ServerSecrets secrets, ReadSecrets(directory_->path()));
  log_.emplace(client_, secrets);
  return absl::OkStatus();
}

void Follower::ForgetOneTimeOptions() {
  if (!options_.server.authority) return;
  options_.server.authority->new_admin_token = false;
  options_.server.authority->brought.reset();
}

absl::Status Follower::Replace(const std::string& log, const rpc::SharedCredentials& credentials,
                               const std::function<bool()>& cancelled) {
  spdlog::info("copying the leader's store");
  ASSIGN_OR_RETURN(
      const Checkpoint checkpoint,
      FetchCheckpoint(client_, log, credentials, *directory_, Deadline(kSliceTimeout, cancelled)));
  standby_.reset();
  store_.reset();
  RETURN_IF_ERROR(InstallPartialStore(*directory_, checkpoint.volume, checkpoint.secrets));
  return Open();
}

absl::Status Follower::StandBy() {
  if (store_ == nullptr) RETURN_IF_ERROR(Open());
  if (standby_ != nullptr) return absl::OkStatus();
  ASSIGN_OR_RETURN(standby_, Standby::Start(store_, directory_->path(), options_.server, why_));
  return absl::OkStatus();
}

absl::StatusOr<pb::LogHead> Follower::CatchUp() {
  return server::CatchUp(*directory_, *store_, client_, *log_);
}

absl::Status Follower::CopyLeadersStore(const std::function<bool()>& cancelled) {
  ASSIGN_OR_RETURN(const auto head, SharedLog::ReadHead(client_));
  return Replace(head.value_or(pb::LogHead()).id(), standby_->credentials(), cancelled);
}

absl::StatusOr<OpenVolume> Follower::HandOver(Leadership& term) {
  ASSIGN_OR_RETURN(OpenVolume volume,
                   OpenVolume::Of(store_, directory_->path(), options_.server, &term));
  ForgetOneTimeOptions();
  standby_.reset();
  return volume;
}

}  // namespace evenfs::server
