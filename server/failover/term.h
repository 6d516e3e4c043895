#pragma once

#include "common/base/ids.h"
#include "server/failover/etcd/election.h"
#include "server/failover/etcd/shared_log.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// The time for which one server leads. It appends each of the server's commits to the log. The
// store must have applied the whole log before the term begins.
class Term final : public Leadership {
 public:
  Term(EtcdClient& client, Election& election, SharedLog& log, pb::LogHead head)
      : client_(client), election_(election), log_(log), head_(std::move(head)) {}

  // Makes the term's first commit, which raises the term number. Nodes that have heard of the new
  // number refuse earlier leaders.
  absl::Status Open(std::shared_ptr<Database> store);

  absl::Status Check() const override { return election_.Check(); }
  absl::Status Commit(const pb::CommitRecord& record, std::string_view packed,
                      Database& store) override;
  absl::Status Describe(pb::GetStatusResponse& status) const override;
  void ListProblems(pb::GetStatusResponse& status) const override;

  // Asks etcd for its own problems and those of the other servers, for ListProblems to report. Only
  // one thread may call this.
  absl::Status LookForProblems();

 private:
  absl::Status Append(const pb::CommitRecord& record, std::string_view packed);
  // Waits briefly for the running servers to apply the commits that the log is about to drop.
  void AwaitFollowers() const;

  EtcdClient& client_;
  Election& election_;
  SharedLog& log_;
  pb::LogHead head_;
  const uint64_t run_ = RandomNumber();
  mutable absl::Mutex mutex_;
  pb::GetStatusResponse problems_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
