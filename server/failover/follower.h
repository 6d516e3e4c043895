#pragma once

#include <memory>

#include "server/failover/etcd/shared_log.h"
#include "server/failover/replicated_server.h"
#include "server/failover/standby.h"

namespace evenfs::server {

// Manages one server's own store of a replicated volume. It obtains the store, keeps it up to date
// with the log, and refuses callers while the server does not lead. Not thread-safe.
class Follower {
 public:
  // `why` returns the reason that refused callers are given, and must be thread-safe. `client` must
  // outlive the follower.
  Follower(ReplicatedServerOptions options, std::unique_ptr<DataDirectory> directory,
           EtcdClient& client, std::function<std::string()> why)
      : options_(std::move(options)),
        directory_(std::move(directory)),
        client_(client),
        why_(std::move(why)) {}

  // Obtains a store as ReplicatedServer::Start describes, and stands by. Returns the volume's id.
  absl::StatusOr<std::string> Start(const std::function<bool()>& cancelled);

  // Opens the store, and listens on the port in order to refuse callers. Idempotent.
  absl::Status StandBy();

  // Applies the commits that the store lacks, and returns the log's head. Fails with
  // LeftBehindError if the log no longer has them.
  absl::StatusOr<pb::LogHead> CatchUp();
  absl::Status CopyLeadersStore(const std::function<bool()>& cancelled);

  // Opens the volume for a term, and frees the port for the server of that term.
  absl::StatusOr<OpenVolume> HandOver(Leadership& term);

  const MetaOptions& options() const { return options_.server; }
  const std::shared_ptr<Database>& store() const { return store_; }
  DataDirectory& directory() { return *directory_; }
  SharedLog& log() { return *log_; }

 private:
  absl::Status ObtainStore(const std::function<bool()>& cancelled);
  absl::Status Join(const pb::LogHead& head, const std::function<bool()>& cancelled);
  absl::Status Create();
  absl::Status Open();
  absl::Status OpenLog();
  void ForgetOneTimeOptions();
  absl::Status Replace(const std::string& log, const rpc::SharedCredentials& credentials,
                       const std::function<bool()>& cancelled);

  ReplicatedServerOptions options_;
  const std::unique_ptr<DataDirectory> directory_;
  EtcdClient& client_;
  const std::function<std::string()> why_;
  std::shared_ptr<Database> store_;
  std::optional<SharedLog> log_;
  std::unique_ptr<Standby> standby_;
};

}  // namespace evenfs::server
