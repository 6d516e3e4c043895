#pragma once

#include <csignal>

#include "tests/support/checks.h"
#include "tests/support/cluster/etcd.h"
#include "tests/support/cluster/private_network.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A 2+1 volume with three servers on a real etcd.
class Replicated : public testing::Test {
 protected:
  struct PutOptions {
    bool secure = false;
    Words etcd_flags;
    Words server_flags;
  };

  void Begin(const PutOptions& options) {
    etcd_.emplace(options.secure, options.etcd_flags);
    cluster_.emplace(
        ClusterOptions{.nodes = 3,
                       .volume_flags = Words{"--code", "2+1"} + options.server_flags,
                       .tls = options.secure,
                       .encrypted = options.secure,
                       .servers = {etcd_->Flags(0), etcd_->Flags(1), etcd_->Flags(2)}});
  }

  // What `status` says of that server, or null while it cannot say.
  nlohmann::json StatusOf(int server) {
    const Outcome outcome = cluster_->Admin({"status", "--json"});
    if (outcome.output.empty()) return nullptr;
    const nlohmann::json status = nlohmann::json::parse(outcome.output);
    for (const nlohmann::json& each : status["servers"]) {
      if (each["address"] == cluster_->address(server)) return each;
    }
    return nullptr;
  }

  int AwaitLeader(int other_than = -1) {
    int leader = 0;
    Eventually([&] {
      return (leader = (leader + 1) % 3) != other_than && StatusOf(leader)["role"] == "leader";
    });
    return leader;
  }

  void AwaitCaughtUp(int server) {
    Eventually([&] {
      nlohmann::json status = StatusOf(server);
      return status["role"] != "down" && status["lag_commits"] == 0;
    });
  }

  // Stops the others that run, so that it has to lead, and starts them again.
  void HandLeadTo(int server) {
    AwaitCaughtUp(server);
    for (const int step : {1, 2}) cluster_->server((server + step) % 3).Stop();
    ASSERT_EQ(AwaitLeader(), server);
    for (const int step : {1, 2}) cluster_->server((server + step) % 3).Start();
  }

  PrivateNetwork network_;
  std::optional<Etcd> etcd_;
  std::optional<Cluster> cluster_;
};

}  // namespace evenfs::test
