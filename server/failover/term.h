#pragma once

#include "common/base/ids.h"
#include "server/failover/etcd/election.h"
#include "server/failover/etcd/shared_log.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The time for which one server leads. It begins with a store that has all of the log.
class Term final : public Leadership {
 public:
  Term(EtcdClient& client, Candidacy& candidacy, SharedLog& log, pb::LogHead head)
      : client_(client), candidacy_(candidacy), log_(log), head_(std::move(head)) {}

  // Must be the first commit. Nodes that have heard of it refuse the earlier leaders.
  absl::Status Open(std::shared_ptr<Database> store);

  absl::Status Check() const override { return candidacy_.Check(); }
  absl::Status Commit(const pb::CommitRecord& record, std::string_view packed,
                      Database& store) override;
  absl::Status Describe(pb::GetStatusResponse& status) const override;
  void ListProblems(pb::GetStatusResponse& status) const override;

  // Asks etcd what is wrong with it, and with the other servers. It is for one thread.
  absl::Status LookForProblems();

 private:
  absl::Status Append(uint64_t commit, std::string_view packed);
  // Waits a moment for the servers that are up to have the commits that are about to be deleted.
  void AwaitFollowers() const;

  EtcdClient& client_;
  Candidacy& candidacy_;
  SharedLog& log_;
  pb::LogHead head_;
  const uint64_t run_ = RandomNumber();
  mutable absl::Mutex mutex_;
  pb::GetStatusResponse problems_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
