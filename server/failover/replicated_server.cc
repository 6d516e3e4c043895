#include "server/failover/replicated_server.h"

#include "absl/cleanup/cleanup.h"
#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/text/text.h"
#include "server/failover/follower.h"
#include "server/failover/term.h"
#include "server/service/meta_server.h"
#include "server/store/schema/keys.h"
#include "spdlog/spdlog.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kFollowInterval = absl::Milliseconds(100);
// The pause after a failure. It is longer, so that a server that cannot lead lets another try.
constexpr absl::Duration kTroublePause = absl::Milliseconds(500);
// How long a server with a faulty store may keep leading, if it took over because no healthy server
// did.
constexpr absl::Duration kStandInTerm = absl::Minutes(10);

}  // namespace

// Follows the log, campaigns, and leads when elected. Once the thread runs, only it may use the
// members that no mutex guards.
class ReplicatedServer::Machine {
 public:
  Machine(ReplicatedServerOptions options, std::unique_ptr<DataDirectory> directory,
          std::string address)
      : address_(std::move(address)),
        client_(options.etcd),
        follower_(std::move(options), std::move(directory), client_, [this] {
          const absl::MutexLock lock(&mutex_);
          return why_;
        }) {}

  ~Machine() {
    stop_.Notify();
    if (thread_.joinable()) thread_.join();
  }

  absl::Status Start(const std::function<bool()>& cancelled) {
    ASSIGN_OR_RETURN(volume_, follower_.Start(cancelled));
    thread_ = std::thread([this] { Run(); });
    return absl::OkStatus();
  }

  const std::string& volume() const { return volume_; }

  absl::StatusOr<Overview> Describe(Detail detail) {
    const absl::ReaderMutexLock leading(&server_mutex_);
    if (server_ != nullptr) return server_->Describe(detail);
    const absl::MutexLock lock(&mutex_);
    return Error(follows_ ? Code::kFailedPrecondition : Code::kUnavailable, "standing by: {}",
                 why_);
  }

 private:
  void Publish(const MetaServer* server) {
    const absl::MutexLock lock(&server_mutex_);
    server_ = server;
  }

  void Run() {
    NameThread("failover");
    for (absl::Status status; !stop_.HasBeenNotified();) {
      const bool was_well = status.ok();
      status = Step();
      if (!status.ok())
        Explain(Message(status), was_well || !absl::IsUnavailable(status) ? spdlog::level::warn
                                                                          : spdlog::level::debug);
      stop_.WaitForNotificationWithTimeout(status.ok() ? kFollowInterval : kTroublePause);
    }
  }

  void Explain(const std::string& why, spdlog::level::level_enum level, bool follows = false) {
    const absl::MutexLock lock(&mutex_);
    follows_ = follows;
    if (std::exchange(why_, why) != why && !stop_.HasBeenNotified())
      spdlog::log(level, "standing by: {}", why);
  }

  std::string StoreProblem() const {
    // This uses `store_` and not the follower's pointer, which changes while the store is replaced.
    const absl::MutexLock lock(&mutex_);
    const pb::StoreStatus store = store_ == nullptr ? pb::StoreStatus() : store_->Describe();
    if (store.has_fault()) return store.fault().message();
    return store.damage().empty() ? "" : "its metadata is damaged: " + store.damage();
  }

  void WatchStore(const Database* store) {
    const absl::MutexLock lock(&mutex_);
    store_ = store;
  }

  // Fails if this server's store is faulty and a healthy server could lead instead. It succeeds
  // anyway for a while if the healthy servers have failed to take over.
  absl::Status CheckFitToLead() {
    const std::string problem = StoreProblem();
    if (problem.empty() || MonotonicNow() < stands_in_until_) return absl::OkStatus();
    const auto head = SharedLog::ReadHead(client_);
    // A server that the log has left behind cannot take over, since it needs a leader to copy from.
    const auto is_better = [&](const pb::ServerStatus& other) {
      return other.up() && other.record().address() != address_ &&
             other.record().problem().empty() && head.ok() && *head &&
             other.record().commit() + 1 >= (*head)->first_older();
    };
    // If etcd is unreachable, no other server could take over either.
    const auto servers = ListServers(client_);
    if (!servers.ok() || std::ranges::none_of(*servers, is_better)) return absl::OkStatus();
    return absl::InternalError("it leaves the lead to another, because " + problem);
  }

  // A standby server verifies its own store after each scrub that the leader finishes. It keeps
  // applying the log meanwhile, and stops verifying if the volume has no leader.
  absl::Status ScrubIfDue(const pb::VolumeCounters& counters) {
    if (scrubbed_seconds_.value_or(counters.scrubbed_seconds()) != counters.scrubbed_seconds()) {
      const auto keep_up = [&](uint64_t /*bytes*/) {
        ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client_));
        if (!leader || stop_.HasBeenNotified())
          return absl::CancelledError("its scrub was cut short");
        return follower_.CatchUp().status();
      };
      RETURN_IF_ERROR(follower_.store()->Verify(keep_up).status());
    }
    scrubbed_seconds_ = counters.scrubbed_seconds();
    return absl::OkStatus();
  }

  absl::Status Step() {
    RETURN_IF_ERROR(follower_.StandBy());
    WatchStore(follower_.store().get());
    if (election_ == nullptr || !election_->Check().ok()) {
      election_.reset();
      ASSIGN_OR_RETURN(election_,
                       Election::Begin(client_, address_, [this] { return StoreProblem(); }));
    }
    const absl::Status writable = follower_.store()->PrepareToWrite();
    const absl::StatusOr<pb::LogHead> head = writable.ok() ? follower_.CatchUp() : writable;
    ASSIGN_OR_RETURN(
        const auto counters,
        follower_.store()->Snapshot()->Require<pb::VolumeCounters>(keys::kVolumeCounters));
    if (!absl::IsFailedPrecondition(head.status()))
      RETURN_IF_ERROR(election_->Announce(counters.last_commit()));
    if (IsLeftBehind(head.status())) {
      Explain(Message(head.status()), spdlog::level::warn);
      WatchStore(nullptr);
      return follower_.CopyLeadersStore([this] { return stop_.HasBeenNotified(); });
    }
    RETURN_IF_ERROR(head.status());
    ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client_));
    if (leader && *leader != address_) {
      Explain(Printable(*leader) + " leads", spdlog::level::info, /*follows=*/true);
      last_led_ = MonotonicNow();
      return ScrubIfDue(counters);
    }
    if (MonotonicNow() - last_led_ > 3 * client_.options().lease)
      stands_in_until_ = MonotonicNow() + kStandInTerm;
    RETURN_IF_ERROR(CheckFitToLead());
    if (MonotonicNow() < next_campaign_) return absl::OkStatus();
    ASSIGN_OR_RETURN(const bool elected, election_->Campaign());
    if (!elected) return absl::OkStatus();
    const absl::Status ended = Lead();
    last_led_ = MonotonicNow();
    election_.reset();
    RETURN_IF_ERROR(follower_.StandBy());
    return Annotate(ended, "its term has ended");
  }

  absl::Status Lead() {
    ASSIGN_OR_RETURN(const pb::LogHead head, follower_.CatchUp());
    Term term(client_, *election_, follower_.log(), head);
    // Back off if terms keep failing to open. Each election adds to etcd's history, which is
    // compacted only when commits trim the log.
    next_campaign_ = MonotonicNow() + campaign_pause_;
    campaign_pause_ = std::min(2 * campaign_pause_, absl::Minutes(1));
    RETURN_IF_ERROR(term.Open(follower_.store()));
    campaign_pause_ = kTroublePause;
    ASSIGN_OR_RETURN(OpenVolume volume, follower_.HandOver(term));
    const Metadata& metadata = *volume.metadata;
    ASSIGN_OR_RETURN(const auto server, MetaServer::Serve(std::move(volume), follower_.directory(),
                                                          follower_.options()));
    Publish(server.get());
    const absl::Cleanup withdraw = [this] { Publish(nullptr); };
    spdlog::info("leading, in term {}", metadata.counters().term());
    for (absl::Time announced; !stop_.WaitForNotificationWithTimeout(kFollowInterval);) {
      RETURN_IF_ERROR(election_->trouble());
      if (MonotonicNow() - announced < absl::Seconds(5)) continue;
      announced = MonotonicNow();
      LogIfError(election_->Announce(metadata.counters().last_commit()),
                 "cannot announce this server");
      LogIfError(term.LookForProblems(), "cannot ask etcd how it is");
      if (const absl::Status fit = CheckFitToLead(); !fit.ok()) election_->Resign(fit);
    }
    // Resign first, so that the calls which the stop interrupts are retried on the next leader.
    election_->Resign(absl::CancelledError("it is stopping"));
    return absl::OkStatus();
  }

  const std::string address_;
  std::string volume_;
  absl::Mutex server_mutex_;
  const MetaServer* server_ ABSL_GUARDED_BY(server_mutex_) = nullptr;
  mutable absl::Mutex mutex_;
  const Database* store_ ABSL_GUARDED_BY(mutex_) = nullptr;
  std::string why_ ABSL_GUARDED_BY(mutex_) = "it has just started";
  bool follows_ ABSL_GUARDED_BY(mutex_) = false;  // Another server leads, and nothing is wrong.
  EtcdClient client_;
  Follower follower_;
  std::unique_ptr<Election> election_;
  std::optional<int64_t> scrubbed_seconds_;
  absl::Time last_led_ = MonotonicNow();  // When the volume was last seen to have a leader.
  absl::Time stands_in_until_;
  absl::Time next_campaign_;
  absl::Duration campaign_pause_ = kTroublePause;
  absl::Notification stop_;
  std::thread thread_;
};

absl::StatusOr<std::unique_ptr<ReplicatedServer>> ReplicatedServer::Start(
    const ReplicatedServerOptions& options, const std::function<bool()>& cancelled) {
  const rpc::Address& listen = options.server.listen;
  if (listen.is_unix() || listen.port() == 0)
    return absl::InvalidArgumentError("with --etcd, --listen must name a TCP port");
  ASSIGN_OR_RETURN(const rpc::Address address, listen.Advertised(options.server.advertised_host));
  ASSIGN_OR_RETURN(auto directory, DataDirectory::Claim(options.server.directory, "meta"));
  auto machine = std::make_unique<Machine>(options, std::move(directory), address.ToString());
  RETURN_IF_ERROR(machine->Start(cancelled));
  return std::unique_ptr<ReplicatedServer>(new ReplicatedServer(std::move(machine)));
}

ReplicatedServer::ReplicatedServer(std::unique_ptr<Machine> machine)
    : machine_(std::move(machine)) {}

ReplicatedServer::~ReplicatedServer() = default;

const std::string& ReplicatedServer::volume() const { return machine_->volume(); }

absl::StatusOr<Overview> ReplicatedServer::Describe(Detail detail) const {
  return machine_->Describe(detail);
}

}  // namespace evenfs::server
