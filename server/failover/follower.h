#pragma once

#include <memory>

#include "server/failover/etcd/shared_log.h"
#include "server/failover/replica.h"
#include "server/failover/standby.h"

namespace evenfs::server {

// A server's own store of a volume on etcd: how it comes by one, keeps it up with the log, and
// turns callers away while it does not lead. Not thread-safe.
class Follower {
 public:
  // `why` tells those callers the reason, on any thread. `client` must outlive the follower.
  Follower(ReplicaOptions options, std::unique_ptr<DataDirectory> directory, EtcdClient& client,
           std::function<std::string()> why)
      : options_(std::move(options)),
        directory_(std::move(directory)),
        client_(client),
        why_(std::move(why)) {}

  // As Replica::Start says. Gives the volume's id.
  absl::StatusOr<std::string> Start(const std::function<bool()>& cancelled);

  // Opens the store and the port, unless they are open.
  absl::Status StandBy();

  // Fails with OutOfRange if the log no longer has what the store lacks.
  absl::StatusOr<pb::LogHead> CatchUp();
  absl::Status CopyLeadersStore(const std::function<bool()>& cancelled);

  // Opens the volume for a term, and frees the port for the server of that term.
  absl::StatusOr<OpenVolume> HandOver(Leadership& term);

  const MetaOptions& options() const { return options_.server; }
  const std::shared_ptr<Database>& store() const { return store_; }
  SharedLog& log() { return *log_; }

 private:
  absl::Status ObtainStore(const std::function<bool()>& cancelled);
  absl::Status Join(const pb::LogHead& head, const std::function<bool()>& cancelled);
  absl::Status Found();
  absl::Status Open();
  absl::Status OpenLog();
  void ForgetOneTimeOptions();
  absl::Status Replace(const std::string& log, const rpc::SharedCredentials& credentials,
                       const std::function<bool()>& cancelled);

  ReplicaOptions options_;
  const std::unique_ptr<DataDirectory> directory_;
  EtcdClient& client_;
  const std::function<std::string()> why_;
  std::shared_ptr<Database> store_;
  std::optional<SharedLog> log_;
  std::unique_ptr<Standby> standby_;
};

}  // namespace evenfs::server
