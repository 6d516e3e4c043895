#include "server/failover/replica.h"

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
// Longer, so that a server that cannot lead lets another try.
constexpr absl::Duration kTroublePause = absl::Milliseconds(500);
// How long a server whose store is in trouble keeps a lead that no better one would take.
constexpr absl::Duration kStandInTerm = absl::Minutes(10);

}  // namespace

// Stands for election, and leads. But for what is guarded, all of it belongs to the thread once
// that runs.
class Replica::Machine {
 public:
  Machine(ReplicaOptions options, std::unique_ptr<DataDirectory> directory, std::string address)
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

  void Explain(const std::string& why, spdlog::level::level_enum level, bool follows = false) {
    const absl::MutexLock lock(&mutex_);
    follows_ = follows;
    if (std::exchange(why_, why) != why && !stop_.HasBeenNotified())
      spdlog::log(level, "standing by: {}", why);
  }

  std::string StoreProblem() const {
    // The store may be in the middle of being replaced, so this is not the follower's pointer.
    const absl::MutexLock lock(&mutex_);
    const pb::StoreStatus store = store_ == nullptr ? pb::StoreStatus() : store_->Describe();
    if (store.has_fault()) return store.fault().message();
    return store.damage().empty() ? "" : "its metadata is damaged: " + store.damage();
  }

  void WatchStore(const Database* store) {
    const absl::MutexLock lock(&mutex_);
    store_ = store;
  }

  // A server whose store is in trouble leads only if no better one is up, or takes the lead.
  absl::Status CheckFitToLead() {
    const std::string problem = StoreProblem();
    if (problem.empty() || MonotonicNow() < stands_in_until_) return absl::OkStatus();
    const auto head = SharedLog::ReadHead(client_);
    // One that the log has left behind needs a leader to copy from.
    const auto is_better = [&](const pb::ServerStatus& other) {
      return other.up() && other.record().address() != address_ &&
             other.record().problem().empty() && head.ok() && *head &&
             other.record().commit() + 1 >= (*head)->first_older();
    };
    // If etcd is away, nobody could take over either.
    const auto servers = ListServers(client_);
    if (!servers.ok() || std::ranges::none_of(*servers, is_better)) return absl::OkStatus();
    return absl::InternalError("it leaves the lead to another, for " + problem);
  }

  // After each scrub of the leader's, a server that stands by checks its own store. It keeps up
  // with the log meanwhile, and breaks off if it is needed.
  absl::Status ScrubIfDue(const pb::Ledger& ledger) {
    if (scrubbed_seconds_.value_or(ledger.scrubbed_seconds()) != ledger.scrubbed_seconds()) {
      const auto keep_up = [&](uint64_t /*bytes*/) {
        ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client_));
        if (!leader || stop_.HasBeenNotified())
          return absl::CancelledError("its scrub was cut short");
        return follower_.CatchUp().status();
      };
      RETURN_IF_ERROR(follower_.store()->Verify(keep_up).status());
    }
    scrubbed_seconds_ = ledger.scrubbed_seconds();
    return absl::OkStatus();
  }

  absl::Status Step() {
    RETURN_IF_ERROR(follower_.StandBy());
    WatchStore(follower_.store().get());
    if (candidacy_ == nullptr || !candidacy_->Check().ok()) {
      candidacy_.reset();
      ASSIGN_OR_RETURN(candidacy_,
                       Candidacy::Begin(client_, address_, [this] { return StoreProblem(); }));
    }
    const absl::Status writable = follower_.store()->PrepareToWrite();
    const absl::StatusOr<pb::LogHead> head = writable.ok() ? follower_.CatchUp() : writable;
    ASSIGN_OR_RETURN(const auto ledger,
                     follower_.store()->Snapshot()->Require<pb::Ledger>(keys::kLedger));
    if (!absl::IsFailedPrecondition(head.status()))
      RETURN_IF_ERROR(candidacy_->Announce(ledger.last_commit()));
    if (absl::IsOutOfRange(head.status())) {
      Explain(Message(head.status()), spdlog::level::warn);
      WatchStore(nullptr);
      return follower_.CopyLeadersStore([this] { return stop_.HasBeenNotified(); });
    }
    RETURN_IF_ERROR(head.status());
    ASSIGN_OR_RETURN(const std::optional<std::string> leader, FindLeader(client_));
    if (leader && *leader != address_) {
      Explain(Printable(*leader) + " leads", spdlog::level::info, /*follows=*/true);
      last_led_ = MonotonicNow();
      return ScrubIfDue(ledger);
    }
    if (MonotonicNow() - last_led_ > 3 * client_.options().lease)
      stands_in_until_ = MonotonicNow() + kStandInTerm;
    RETURN_IF_ERROR(CheckFitToLead());
    if (MonotonicNow() < next_campaign_) return absl::OkStatus();
    ASSIGN_OR_RETURN(const bool elected, candidacy_->Campaign());
    if (!elected) return absl::OkStatus();
    const absl::Status ended = Lead();
    last_led_ = MonotonicNow();
    candidacy_.reset();
    RETURN_IF_ERROR(follower_.StandBy());
    return Annotate(ended, "its term has ended");
  }

  absl::Status Lead() {
    ASSIGN_OR_RETURN(const pb::LogHead head, follower_.CatchUp());
    Term term(client_, *candidacy_, follower_.log(), head);
    // Each election adds to etcd's history, which only commits get compacted.
    next_campaign_ = MonotonicNow() + campaign_pause_;
    campaign_pause_ = std::min(2 * campaign_pause_, absl::Minutes(1));
    RETURN_IF_ERROR(term.Open(follower_.store()));
    campaign_pause_ = kTroublePause;
    ASSIGN_OR_RETURN(OpenVolume volume, follower_.HandOver(term));
    const Metadata& metadata = *volume.metadata;
    ASSIGN_OR_RETURN(const auto server, MetaServer::Serve(std::move(volume), follower_.options()));
    Publish(server.get());
    const absl::Cleanup withdraw = [this] { Publish(nullptr); };
    spdlog::info("leading, in term {}", metadata.ledger().term());
    for (absl::Time announced; !stop_.WaitForNotificationWithTimeout(kFollowInterval);) {
      RETURN_IF_ERROR(candidacy_->trouble());
      if (MonotonicNow() - announced < absl::Seconds(5)) continue;
      announced = MonotonicNow();
      LogIfError(candidacy_->Announce(metadata.ledger().last_commit()),
                 "cannot announce this server");
      LogIfError(term.LookForProblems(), "cannot ask etcd how it is");
      if (const absl::Status fit = CheckFitToLead(); !fit.ok()) candidacy_->Resign(fit);
    }
    // Calls that the stop cuts short are then tried again, on the next leader.
    candidacy_->Resign(absl::CancelledError("it is stopping"));
    return absl::OkStatus();
  }

  const std::string address_;
  std::string volume_;
  absl::Mutex server_mutex_;
  const MetaServer* server_ ABSL_GUARDED_BY(server_mutex_) = nullptr;
  mutable absl::Mutex mutex_;
  const Database* store_ ABSL_GUARDED_BY(mutex_) = nullptr;
  std::string why_ ABSL_GUARDED_BY(mutex_) = "it has just started";
  bool follows_ ABSL_GUARDED_BY(mutex_) = false;  // Another leads, and nothing is wrong.
  EtcdClient client_;
  Follower follower_;
  std::unique_ptr<Candidacy> candidacy_;
  std::optional<int64_t> scrubbed_seconds_;
  absl::Time last_led_ = MonotonicNow();  // When the volume was last seen to have a leader.
  absl::Time stands_in_until_;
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

absl::StatusOr<Overview> Replica::Describe(Detail detail) const {
  return machine_->Describe(detail);
}

}  // namespace evenfs::server
