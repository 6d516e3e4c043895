#include "server/failover/replica.h"

#include "common/base/thread_pool.h"
#include "server/access/secrets.h"
#include "server/failover/checkpoint.h"
#include "server/failover/following.h"
#include "server/failover/standby.h"
#include "server/failover/term.h"
#include "server/meta_server.h"
#include "server/store/keys.h"
#include "spdlog/spdlog.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kFollowInterval = absl::Milliseconds(100);
// Longer, so that a server that cannot lead lets another try.
constexpr absl::Duration kTroublePause = absl::Milliseconds(500);
// For an etcd, or a first server, that was started a moment before.
constexpr absl::Duration kStartPatience = absl::Seconds(10);
constexpr absl::Duration kSlicePatience = absl::Minutes(1);

}  // namespace

// But for `why_`, all of it belongs to the thread once that runs.
class Replica::Machine {
 public:
  Machine(ReplicaOptions options, std::unique_ptr<DataDirectory> directory, std::string address)
      : options_(std::move(options)),
        directory_(std::move(directory)),
        address_(std::move(address)) {}

  ~Machine() {
    stop_.Notify();
    if (thread_.joinable()) thread_.join();
  }

  absl::Status Start(const std::function<bool()>& cancelled) {
    RETURN_IF_ERROR(ObtainStore(cancelled));
    ASSIGN_OR_RETURN(const auto volume, store_->Snapshot()->Require<pb::Volume>(keys::kVolume));
    volume_ = volume.id();
    // A server that has a store waits for etcd, however long that is away.
    const auto head = SharedLog::ReadHead(client_);
    absl::Status follows = head.ok() ? CheckFollows(*store_->Snapshot(), *head) : head.status();
    if (absl::IsFailedPrecondition(follows)) return follows;
    RETURN_IF_ERROR(StandBy());
    options_.server.key_file.reset();
    directory_->Keep();
    thread_ = std::thread([this] { Run(); });
    return absl::OkStatus();
  }

  const std::string& volume() const { return volume_; }

 private:
  absl::Status ObtainStore(const std::function<bool()>& cancelled) {
    if (LocalDisk().Open(directory_->path() / "store").ok()) {
      RETURN_IF_ERROR(Open());
      ASSIGN_OR_RETURN(const bool alone, NeedsFounding(*store_->Snapshot()));
      if (!alone) return absl::OkStatus();
    }
    // A server that is given a token means to join, and must not make a volume of its own.
    const bool joins = store_ == nullptr && options_.credentials != nullptr;
    const Deadline deadline(kStartPatience, cancelled);
    auto head = SharedLog::ReadHead(client_);
    while ((absl::IsUnavailable(head.status()) || (head.ok() && !*head && joins)) &&
           deadline.Pause(kTroublePause).ok())
      head = SharedLog::ReadHead(client_);
    RETURN_IF_ERROR(Annotate(head.status(), "check --etcd and its certificates"));
    if (store_ == nullptr && *head) return Join(**head, cancelled);
    if (joins) {
      return absl::FailedPreconditionError(
          "etcd has no volume to join; check --etcd-prefix, or to make one leave out --token-file "
          "and EVENFS_TOKEN");
    }
    return Found();
  }

  absl::Status Join(const pb::LogHead& head, const std::function<bool()>& cancelled) {
    if (options_.server.authority && options_.credentials == nullptr) {
      return Error(Code::kInvalidArgument,
                   "etcd has the log of volume {}; to join its servers, give an admin token with "
                   "--token-file FILE or EVENFS_TOKEN",
                   head.volume());
    }
    return Replace(head.id(), options_.credentials, cancelled);
  }

  // The volume gets its keys first, for the log is sealed with them.
  absl::Status Found() {
    if (store_ == nullptr) RETURN_IF_ERROR(Open());
    ASSIGN_OR_RETURN(const auto begun, store_->Snapshot()->Get(keys::kLogMark));
    if (!begun) {
      RETURN_IF_ERROR(OpenVolume::Of(store_, directory_->path(), options_.server).status());
      ForgetOneTimeOptions();
    }
    // The port is tried before etcd has anything that a failed start would leave there.
    RETURN_IF_ERROR(OpenLog());
    RETURN_IF_ERROR(StandBy());
    absl::Status founded = FoundLog(*store_, *log_);
    if (!absl::IsFailedPrecondition(founded)) directory_->Keep();
    return founded;
  }

  absl::Status Open() {
    ASSIGN_OR_RETURN(store_, OpenStore(*directory_, options_.server));
    return OpenLog();
  }

  absl::Status OpenLog() {
    ASSIGN_OR_RETURN(const pb::ServerSecrets secrets, ReadSecrets(directory_->path()));
    log_.emplace(client_, secrets);
    return absl::OkStatus();
  }

  void ForgetOneTimeOptions() {
    if (!options_.server.authority) return;
    options_.server.authority->new_admin_token = false;
    options_.server.authority->brought.reset();
  }

  absl::Status Replace(const std::string& log, const rpc::SharedCredentials& credentials,
                       const std::function<bool()>& cancelled) {
    spdlog::info("copying the leader's store");
    ASSIGN_OR_RETURN(const Checkpoint checkpoint,
                     Checkpoint::Fetch(client_, log, credentials, *directory_,
                                       Deadline(kSlicePatience, cancelled)));
    standby_.reset();
    store_.reset();
    RETURN_IF_ERROR(checkpoint.Install(*directory_));
    return Open();
  }

  absl::Status StandBy() {
    if (standby_ != nullptr) return absl::OkStatus();
    const auto why = [this] {
      const absl::MutexLock lock(&mutex_);
      return why_;
    };
    ASSIGN_OR_RETURN(standby_, Standby::Start(store_, directory_->path(), options_.server, why));
    return absl::OkStatus();
  }

  void Run() {
    NameThread("replica");
    for (absl::Status status; !stop_.HasBeenNotified();) {
      const bool was_well = status.ok();
      status = Step();
      if (!status.ok())
        Explain(Message(status), was_well || !absl::IsUnavailable(status) ? spdlog::level::warn
                                                                          : spdlog::level::debug);
      stop_.WaitForNotificationWithTimeout(status.ok() ? kFollowInterval : kTroublePause);
    }
  }

  void Explain(const std::string& why, spdlog::level::level_enum level) {
    const absl::MutexLock lock(&mutex_);
    if (std::exchange(why_, why) != why && !stop_.HasBeenNotified())
      spdlog::log(level, "standing by: {}", why);
  }

  absl::Status Step() {
    if (store_ == nullptr) RETURN_IF_ERROR(Open());
    RETURN_IF_ERROR(StandBy());
    if (candidacy_ == nullptr || !candidacy_->Check().ok()) {
      candidacy_.reset();
      ASSIGN_OR_RETURN(candidacy_, Candidacy::Begin(client_, address_));
    }
    const absl::StatusOr<pb::LogHead> head = CatchUp(*store_, client_, *log_);
    ASSIGN_OR_RETURN(const auto ledger, store_->Snapshot()->Require<pb::Ledger>(keys::kLedger));
    if (!absl::IsFailedPrecondition(head.status()))
      RETURN_IF_ERROR(candidacy_->Announce(ledger.last_commit()));
    if (absl::IsOutOfRange(head.status())) {
      Explain(Message(head.status()), spdlog::level::warn);
      ASSIGN_OR_RETURN(const auto latest, SharedLog::ReadHead(client_));
      return Replace(latest.value_or(pb::LogHead()).id(), standby_->credentials(),
                     [this] { return stop_.HasBeenNotified(); });
    }
    RETURN_IF_ERROR(head.status());
    ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client_));
    if (leader && *leader != address_) {
      Explain(Printable(*leader) + " leads", spdlog::level::info);
      return absl::OkStatus();
    }
    if (absl::Now() < next_campaign_) return absl::OkStatus();
    ASSIGN_OR_RETURN(const bool elected, candidacy_->Campaign());
    if (!elected) return absl::OkStatus();
    const absl::Status ended = Lead();
    candidacy_.reset();
    RETURN_IF_ERROR(StandBy());
    return Annotate(ended, "its term has ended");
  }

  absl::Status Lead() {
    ASSIGN_OR_RETURN(const pb::LogHead head, CatchUp(*store_, client_, *log_));
    Term term(client_, *candidacy_, *log_, head);
    // Each election adds to etcd's history, which only commits get compacted.
    next_campaign_ = absl::Now() + campaign_pause_;
    campaign_pause_ = std::min(2 * campaign_pause_, absl::Minutes(1));
    RETURN_IF_ERROR(term.Open(store_));
    campaign_pause_ = kTroublePause;
    ASSIGN_OR_RETURN(OpenVolume volume,
                     OpenVolume::Of(store_, directory_->path(), options_.server, &term));
    ForgetOneTimeOptions();
    const Metadata& metadata = *volume.metadata;
    standby_.reset();
    ASSIGN_OR_RETURN(const auto server, MetaServer::Serve(std::move(volume), options_.server));
    spdlog::info("leading, in term {}", metadata.ledger().term());
    for (absl::Time announced; !stop_.WaitForNotificationWithTimeout(kFollowInterval);) {
      RETURN_IF_ERROR(candidacy_->trouble());
      if (absl::Now() - announced < absl::Seconds(5)) continue;
      announced = absl::Now();
      LogIfError(candidacy_->Announce(metadata.ledger().last_commit()),
                 "cannot announce this server");
    }
    // Calls that the stop cuts short are then tried again, on the next leader.
    candidacy_->Resign(absl::CancelledError("it is stopping"));
    return absl::OkStatus();
  }

  ReplicaOptions options_;
  const std::unique_ptr<DataDirectory> directory_;
  const std::string address_;
  std::string volume_;
  absl::Mutex mutex_;
  std::string why_ ABSL_GUARDED_BY(mutex_) = "it has just started";
  EtcdClient client_{options_.etcd};
  std::shared_ptr<Database> store_;
  std::optional<SharedLog> log_;
  std::unique_ptr<Candidacy> candidacy_;
  std::unique_ptr<Standby> standby_;
  absl::Time next_campaign_;
  absl::Duration campaign_pause_ = kTroublePause;
  absl::Notification stop_;
  std::thread thread_;
};

absl::StatusOr<std::unique_ptr<Replica>> Replica::Start(const ReplicaOptions& options,
                                                        const std::function<bool()>& cancelled) {
  const rpc::Address& listen = options.server.listen;
  if (listen.is_unix() || listen.port() == 0)
    return absl::InvalidArgumentError("with --etcd, --listen must name a TCP port");
  ASSIGN_OR_RETURN(const rpc::Address address, listen.Advertised(options.advertised_host));
  ASSIGN_OR_RETURN(auto directory, DataDirectory::Claim(options.server.directory, "meta"));
  auto machine = std::make_unique<Machine>(options, std::move(directory), address.ToString());
  RETURN_IF_ERROR(machine->Start(cancelled));
  return std::unique_ptr<Replica>(new Replica(std::move(machine)));
}

Replica::Replica(std::unique_ptr<Machine> machine) : machine_(std::move(machine)) {}

Replica::~Replica() = default;

const std::string& Replica::volume() const { return machine_->volume(); }

}  // namespace evenfs::server
