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

// Flags for a server that heals and collects only when it is told to.
Words WithoutUpkeep();

struct ClusterOptions {
  int nodes = 6;
  Words volume_flags;
  Words node_flags;
  Path disks;  // Where the directories meta, node1 and so on go. By default, in the scratch space.
  bool probes = false;
  bool tls = false;  // The nodes then share a node token, and each mount gets its own.
  bool encrypted = false;
  std::vector<Words> servers = {{}};  // The flags of each. All but the first join that one.
};

rpc::SharedCredentials CredentialsIn(const Path& token_file);

// The shard files of the metadata copy, of all the nodes whose directories lie in `disks`.
std::set<Path> PartsOfCopy(const Path& disks);

class Cluster {
 public:
  explicit Cluster(const ClusterOptions& options = {});

  const TempDirectory& scratch() const { return scratch_; }
  // Of all the servers, with commas.
  const std::string& address() const { return address_; }
  const std::string& address(int server) const { return ports_.at(server).address(); }
  Daemon& server(int index = 0) { return servers_.at(index); }
  Daemon& node(int index) { return nodes_.at(index); }

  // With TLS, `token` is a file from MakeToken, or else an unconfined one is made.
  MountDaemon& Mount(const Words& flags = {}, Path token = {});
  Daemon& AddNode(const Words& flags = {});

  // These return once the server has noticed.
  void KillNodes(const std::vector<int>& indexes);
  void StartNodes(const std::vector<int>& indexes);
  // Stops or kills the server and the nodes, and starts them again.
  void RestartServices(int signal);
  // Destroys the server's directory, recovers it from the disks of all nodes, and starts them
  // again.
  void LoseServerAndRecover();

  // Copies of both are outside the server's directory.
  Path admin_token() const { return scratch_ / "admin.token"; }
  Path key_file() const { return scratch_ / "key"; }
  // Returns the file of a token that `token create` has made with these flags.
  Path MakeToken(const Words& flags);
  // To show that token, or without TLS none.
  Words Showing(const Path& token) const;
  Words KeyFlags() const { return encrypted_ ? Words{"--key-file", key_file()} : Words(); }
  // As an admin.
  rpc::Channel Connect() const;

  pb::GetStatusResponse Status() const;
  // Runs a verb that takes --server.
  Outcome Admin(const Words& verb) const;
  // The same with --json. Throws unless it exits with `exit_code`.
  nlohmann::json Ask(const Words& verb, int exit_code = 0) const;
  // Each verb must fail, and give that reason.
  void ExpectRefusals(const std::vector<std::pair<Words, std::string>>& refusals) const;
  // Runs a job to its end, with none of what the command does around it.
  absl::StatusOr<pb::JobProgress> RunJob(pb::JobOrder order) const;
  // Waits for the volume to be in that state.
  void AwaitHealth(const std::string& state) const;
  pb::NodeStatus NodeStatus(int node) const;
  // Whether anything waits in the node's sockets, as it does for one that is frozen.
  bool HasUnreadCalls(int node) const;
  // The size of the shard files, with those of the metadata copy.
  uint64_t BytesOnNode(int node) const;
  uint64_t BytesOnNodes() const;
  // Those that hold files' data and its parity.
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
