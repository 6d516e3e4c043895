// Failover lets several metadata servers keep one volume. Each has a store of its own. etcd holds
// the leader key (etcd/election.h) and a log of the latest commits (etcd/shared_log.h). The leader
// runs an ordinary MetaServer, which is made anew for each term, so mounts and nodes see a failover
// as a restart at another address. The other servers apply the log and refuse callers. A server
// that is new, or that needs commits that the log has dropped, copies the leader's store
// (checkpoint.h).
//
// No acknowledged commit is lost while etcd keeps its data. The leader appends each commit to the
// log before it writes its own store or answers the caller, and a new leader applies the whole log
// before it serves. If the leader cannot learn whether an append succeeded, or cannot store a
// commit that it has appended, it resigns. The log then decides whether that commit happened.
//
// Two servers never both commit. An append is an etcd transaction with two conditions: the leader
// key is the one that this server created, and the head of the log is where this server left it. So
// etcd refuses a deposed leader, whatever its clock says.
//
// Reads do not go through etcd, so they rely on the etcd lease to which the leader key is attached.
// The leader counts the lease from before its request, less a margin for clock drift, and refuses
// calls once that time is up. So it stops serving before etcd lets another server be elected.
//
// The first commit of a term raises the term number, which every order carries. A node that has
// heard of the new term refuses late orders from an old leader.
#pragma once

#include <memory>

#include "common/rpc/credentials.h"
#include "server/failover/etcd/options.h"
#include "server/service/meta_options.h"
#include "server/service/overview.h"

namespace evenfs::server {

struct ReplicatedServerOptions {
  MetaOptions server;
  EtcdOptions etcd;
  // An admin's credentials. A server that has no store needs them to copy the leader's.
  rpc::SharedCredentials credentials;
};

// One of several metadata servers of a volume. It follows the log in etcd, and serves while it is
// the leader. Destruction stops it, and lets another server lead.
class ReplicatedServer {
 public:
  // If etcd has no log, creates one from the volume in the directory, or from a new volume. If etcd
  // has a log and the directory has no store, copies the leader's. `cancelled` ends the waiting and
  // the copying.
  static absl::StatusOr<std::unique_ptr<ReplicatedServer>> Start(
      const ReplicatedServerOptions& options, const std::function<bool()>& cancelled);
  ~ReplicatedServer();

  const std::string& volume() const;
  // Fails with FailedPrecondition while this server follows a leader, and with Unavailable while it
  // neither leads nor follows.
  absl::StatusOr<Overview> Describe(Detail detail) const;

 private:
  class Machine;

  explicit ReplicatedServer(std::unique_ptr<Machine> machine);

  std::unique_ptr<Machine> machine_;
};

}  // namespace evenfs::server
