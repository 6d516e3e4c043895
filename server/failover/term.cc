#include "server/failover/term.h"

#include "common/base/deadline.h"
#include "common/base/units.h"

namespace evenfs::server {
namespace {

// What a commit adds to etcd besides its record: keys, and the history of the head and of the
// other servers' announcements.
constexpr uint64_t kEntryOverheadBytes = 2 * kKiB;
constexpr absl::Duration kAppendRetryPause = absl::Milliseconds(100);
constexpr absl::Duration kFollowerPatience = absl::Seconds(2);

}  // namespace

absl::Status Term::Open(std::shared_ptr<Database> store) {
  ASSIGN_OR_RETURN(const auto metadata, Metadata::Open(std::move(store), std::nullopt, this));
  return metadata->Commit([&](Transaction& transaction) {
    transaction.ledger().set_term(transaction.ledger().term() + 1);
    transaction.ledger().set_run(run_);
    return absl::OkStatus();
  });
}

absl::Status Term::Commit(const pb::CommitRecord& record, std::string_view packed,
                          Database& store) {
  bool offered = false;
  absl::Status status = store.Apply(record, [&] {
    offered = true;
    return Append(record.number(), packed);
  });
  if (status.ok() || !offered) return status;
  // Whoever leads next finds in the log whether the commit counts.
  candidacy_.Resign(status);
  return Check();
}

absl::Status Term::Append(uint64_t commit, std::string_view packed) {
  CHECK(commit == head_.last_commit() + 1);
  pb::LogHead after = head_;
  after.set_last_commit(commit);
  after.set_last_run(run_);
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
    absl::Status status = log_.Append(candidacy_.Fence(), head_, after, packed);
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
  for (const Deadline deadline(kFollowerPatience); deadline.Check().ok();) {
    const auto servers = ListServers(client_);
    // If etcd is away, the commit is about to find that out.
    if (!servers.ok() || std::ranges::none_of(*servers, is_awaited) ||
        !deadline.Pause(absl::Milliseconds(20)).ok())
      return;
  }
}

absl::Status Term::Describe(pb::GetStatusResponse& status) const {
  ASSIGN_OR_RETURN(const auto servers, ListServers(client_));
  status.mutable_servers()->Add(servers.begin(), servers.end());
  return absl::OkStatus();
}

}  // namespace evenfs::server
