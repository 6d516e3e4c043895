#pragma once

#include <memory>

#include "common/rpc/credentials.h"
#include "server/failover/etcd/options.h"
#include "server/service/meta_options.h"
#include "server/service/overview.h"

namespace evenfs::server {

struct ReplicaOptions {
  MetaOptions server;
  EtcdOptions etcd;
  std::string advertised_host;
  // An admin's, with which a server that has no store copies the leader's.
  rpc::SharedCredentials credentials;
};

// One of several metadata servers of a volume. It follows the log in etcd, and serves while it is
// the leader. It stops, and hands the lead on, when destroyed.
class Replica {
 public:
  // Moves the directory's volume, or a new one, to etcd if that has no log; and copies the leader's
  // store if the directory has none. `cancelled` ends that.
  static absl::StatusOr<std::unique_ptr<Replica>> Start(const ReplicaOptions& options,
                                                        const std::function<bool()>& cancelled);
  ~Replica();

  const std::string& volume() const;
  // FailedPrecondition while it follows a leader, and Unavailable while it cannot.
  absl::StatusOr<Overview> Describe(Detail detail) const;

 private:
  class Machine;

  explicit Replica(std::unique_ptr<Machine> machine);

  std::unique_ptr<Machine> machine_;
};

}  // namespace evenfs::server
