#pragma once

#include <array>

#include "tests/support/cluster/cluster.h"

namespace evenfs::test {

// Three etcd members. They listen on every address, so they belong in a PrivateNetwork.
class Etcd {
 public:
  // With `secure`, the members require TLS, a client certificate, and a login as a user who may
  // access only /evenfs/.
  explicit Etcd(bool secure = false, Words flags = {});

  // Returns the flags with which evenfs reaches etcd. Each `client` gets its own addresses, so that
  // a test can cut it off alone.
  Words Flags(int client = 0) const;
  static std::string HostFor(int client) { return "127.0.1." + std::to_string(client + 1); }

  const std::string& address(int member) const { return client_ports_.at(member).address(); }

  void Kill(int member) { members_.at(member).reset(); }
  void Start(int member);
  void AwaitQuorum() const;
  // Kills all the members, and starts them again without their data.
  void Wipe();
  int Leader() const;

  // Runs etcdctl, as root.
  Outcome Control(const Words& arguments) const;

 private:
  std::string Urls(const std::string& host) const;
  void MakeCertificate() const;

  TempDirectory scratch_;
  bool secure_;
  Words flags_;
  Words login_;
  std::array<ReservedPort, 3> client_ports_;
  std::array<ReservedPort, 3> peer_ports_;
  std::array<std::unique_ptr<Process>, 3> members_;
};

}  // namespace evenfs::test
