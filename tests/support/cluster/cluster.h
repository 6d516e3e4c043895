// A volume of real processes on loopback TCP, any of which a test can kill and start again.
#pragma once

#include <nlohmann/json.hpp>

#include <deque>
#include <memory>
#include <set>

#include "common/rpc/call/channel.h"
#include "proto/admin.pb.h"
#include "tests/support/cluster/daemon.h"
#include "tests/support/cluster/reserved_port.h"
#include "tests/support/files.h"

namespace evenfs::test {

// Returns the flags for a server that repairs and collects only when it is told to.
Words WithoutMaintenance();

struct ClusterOptions {
  int nodes = 6;
  Words volume_flags;
  Words node_flags;
  // The parent of the directories meta, node1 and so on. By default it is the scratch directory.
  Path disks;
  bool probes = false;
  bool tls = false;  // With TLS, the nodes share one token, and each mount gets its own.
  bool encrypted = false;
  std::vector<Words> servers = {{}};  // The flags of each server. The later servers join the first.
};

rpc::SharedCredentials CredentialsIn(const Path& token_file);

// Returns the metadata backup's shard files on all the nodes whose directories lie in `disks`.
std::set<Path> PartsOfBackup(const Path& disks);

class Cluster {
 public:
  explicit Cluster(const ClusterOptions& options = {});

  const TempDirectory& scratch() const { return scratch_; }
  // The addresses of all the servers, separated by commas.
  const std::string& address() const { return address_; }
  const std::string& address(int server) const { return ports_.at(server).address(); }
  Daemon& server(int index = 0) { return servers_.at(index); }
  Daemon& node(int index) { return nodes_.at(index); }

  // Starts a new mount. With TLS, `token` is a file from MakeToken. If it is empty, an unconfined
  // token is made.
  MountDaemon& Mount(const Words& flags = {}, Path token = {});
  Daemon& AddNode(const Words& flags = {});

  // These return once the server has noticed.
  void KillNodes(const std::vector<int>& indexes);
  void StartNodes(const std::vector<int>& indexes);
  // Stops or kills the server and the nodes, and starts them again.
  void RestartServices(int signal);
  // Destroys the server's directory, recovers it from the disks of all the nodes, and starts the
  // server and the nodes again.
  void LoseServerAndRecover();

  // Both files lie outside the server's directory, so they survive its loss.
  Path admin_token() const { return scratch_ / "admin.token"; }
  Path key_file() const { return scratch_ / "key"; }
  // Returns the file of a token that `token create` has made with these flags.
  Path MakeToken(const Words& flags);
  // Returns the flags that present `token`, or --insecure if the cluster does not use TLS.
  Words Showing(const Path& token) const;
  Words KeyFlags() const { return encrypted_ ? Words{"--key-file", key_file()} : Words(); }
  // Returns a channel to the servers, with an admin's credentials.
  rpc::Channel Connect() const;

  pb::GetStatusResponse Status() const;
  // Runs a verb that takes --server.
  Outcome Admin(const Words& verb) const;
  // Runs such a verb with --json, and returns its output. Throws unless it exits with `exit_code`.
  nlohmann::json Ask(const Words& verb, int exit_code = 0) const;
  // Expects each verb to fail with the reason that is paired with it.
  void ExpectRefusals(const std::vector<std::pair<Words, std::string>>& refusals) const;
  // Runs a job to its end by direct RPC, without the steps that the `evenfs` verb adds.
  absl::StatusOr<pb::JobProgress> RunJob(pb::JobOrder order) const;
  // Waits until the volume's health is `state`.
  void AwaitHealth(const std::string& state) const;
  pb::NodeStatus NodeStatus(int node) const;
  // Whether the node's sockets hold unread data, as they do when a frozen node has been called.
  bool HasUnreadCalls(int node) const;
  // Returns the total size of the shard files, including those of the metadata backup.
  uint64_t BytesOnNode(int node) const;
  uint64_t BytesOnNodes() const;
  // Returns the shard files that hold file data or its parity, but not the metadata backup.
  std::vector<Path> ShardFiles(int node) const;

 private:
  TempDirectory scratch_;
  Path disks_;
  bool tls_;
  bool encrypted_;
  Path node_token_;
  int tokens_ = 0;
  std::deque<ReservedPort> ports_;
  std::string address_;
  std::deque<Daemon> servers_;
  std::deque<Daemon> nodes_;
  std::deque<MountDaemon> mounts_;
};

}  // namespace evenfs::test
