#include "server/failover/term.h"

#include "common/base/deadline.h"
#include "common/base/units.h"

namespace evenfs::server {
namespace {

// The space that a commit takes in etcd besides its record: its keys, and the old revisions of the
// head and of the other servers' announcements.
constexpr uint64_t kEntryOverheadBytes = 2 * kKiB;
constexpr absl::Duration kAppendRetryPause = absl::Milliseconds(100);
constexpr absl::Duration kFollowerTimeout = absl::Seconds(2);

}  // namespace

absl::Status Term::Open(std::shared_ptr<Database> store) {
  ASSIGN_OR_RETURN(const auto metadata, Metadata::Open(std::move(store), std::nullopt, this));
  return metadata->Commit([&](Transaction& transaction) {
    transaction.counters().set_term(transaction.counters().term() + 1);
    transaction.counters().set_run(run_);
    return absl::OkStatus();
  });
}

absl::Status Term::Commit(const pb::CommitRecord& record, std::string_view packed,
                          Database& store) {
  bool offered = false;
  absl::Status status = store.Apply(record, [&] {
    offered = true;
    return Append(record, packed);
  });
  if (status.ok() || !offered) return status;
  // The commit may be in the log but not in the store. The next leader goes by the log.
  election_.Resign(status);
  return Check();
}

absl::Status Term::Append(const pb::CommitRecord& record, std::string_view packed) {
  const uint64_t commit = record.number();
  CHECK(commit == head_.last_commit() + 1);
  pb::LogHead after = head_;
  after.set_last_commit(commit);
  after.set_last_run(run_);
  // The commit that requires a feature also shuts older servers out of the log, in one transaction.
  ASSIGN_OR_RETURN(const Features required, FeaturesSetBy(record));
  if (!required.empty()) RequireInHead(required, after);
  const uint64_t bytes = packed.size() + kEntryOverheadBytes;
  if (head_.newer_bytes() + bytes > client_.options().log_bytes / 2) {
    AwaitFollowers();
    after.set_first_older(head_.first_newer());
    after.set_first_newer(commit);
    after.clear_newer_bytes();
  }
  after.set_newer_bytes(after.newer_bytes() + bytes);

  const Deadline deadline(client_.options().lease, [this] { return !Check().ok(); });
  while (true) {
    absl::Status status = log_.Append(election_.Fence(), head_, after, packed);
    if (status.ok()) break;
    if (absl::IsAborted(status) || !deadline.Pause(kAppendRetryPause).ok()) return status;
  }
  head_ = std::move(after);
  return absl::OkStatus();
}

void Term::AwaitFollowers() const {
  const auto is_awaited = [&](const pb::ServerStatus& server) {
    const uint64_t next = server.record().commit() + 1;
    return server.up() && !server.leads() && next >= head_.first_older() &&
           next < head_.first_newer();
  };
  for (const Deadline deadline(kFollowerTimeout); deadline.Check().ok();) {
    const auto servers = ListServers(client_);
    // An error from etcd can be ignored here, since the append that follows will meet it too.
    if (!servers.ok() || std::ranges::none_of(*servers, is_awaited) ||
        !deadline.Pause(absl::Milliseconds(20)).ok())
      return;
  }
}

void Term::ListProblems(pb::GetStatusResponse& status) const {
  const absl::MutexLock lock(&mutex_);
  status.MergeFrom(problems_);
}

absl::Status Term::LookForProblems() {
  pb::GetStatusResponse found;
  const auto add = [](pb::Problem& problem, const std::string& summary, std::string_view remedy) {
    problem.set_summary(summary);
    problem.set_remedy(std::string(remedy));
  };
  ASSIGN_OR_RETURN(const auto servers, ListServers(client_));
  for (const pb::ServerStatus& server : servers) {
    if (server.leads() || !server.up() || server.record().problem().empty()) continue;
    add(*found.add_failover_problems(),
        fmt::format("the server {} could not take over: {}", server.record().address(),
                    server.record().problem()),
        "mend its disk, or start it with an empty --data and an admin's --token-file");
  }
  if (const absl::Status refusal = log_.CheckCompacted(); !refusal.ok()) {
    add(*found.add_failover_warnings(),
        fmt::format("etcd's history is not being compacted, and will fill it ({})",
                    Message(refusal)),
        "start etcd with --auto-compaction-retention 1h, or give --etcd-user the role root");
  }
  const auto alarms = client_.Call(etcd::AlarmRequest(), client_.options().lease / 2);
  // Some versions of etcd list alarms only for root. An alarm is then reported by the commit that
  // it makes fail.
  if (!absl::IsFailedPrecondition(alarms.status())) RETURN_IF_ERROR(alarms.status());
  if (alarms.ok() && !alarms->alarms().empty()) {
    const bool full = alarms->alarms(0).alarm() == etcd::NOSPACE;
    add(*found.add_failover_problems(),
        full ? "etcd has raised its space alarm, and takes no commits" : "etcd has raised an alarm",
        full ? kEtcdSpaceRemedy : "run 'etcdctl alarm list', and replace the member that it names");
  }
  const absl::MutexLock lock(&mutex_);
  problems_ = std::move(found);
  return absl::OkStatus();
}

absl::Status Term::Describe(pb::GetStatusResponse& status) const {
  ASSIGN_OR_RETURN(const auto servers, ListServers(client_));
  status.mutable_servers()->Add(servers.begin(), servers.end());
  return absl::OkStatus();
}

}  // namespace evenfs::server
