#include <deque>

#include "tests/support/checks.h"
#include "tests/support/cluster/private_network.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

TEST(Ipv6, AClusterWorksOverTlsAtAddressesAsPeopleTypeThem) {
  const PrivateNetwork network;
  for (const char* address : {"fd00::1/64", "fe80::1/64"})
    MustRun({"ip", "address", "add", address, "dev", "lo", "nodad"});
  const TempDirectory scratch;
  Process server(Evenfs(
      {"serve", "meta", "--data", scratch / "meta", "--listen", "[::0]:0", "--code", "1+1"}));
  const std::string port = server.AwaitLine("listening on [::]");
  const Words token = {"--token-file", scratch / "meta/admin.token"};
  std::deque<Process> nodes;
  for (const char* host : {"fd00::1", "[::1]"}) {
    nodes
        .emplace_back(
            Evenfs(Words{"serve", "node", "--data", scratch / std::to_string(nodes.size()),
                         "--listen", ":0", "--advertise", host, "--server", "[FD00:0::1]" + port} +
                   token))
        .AwaitLine("listening on");
  }
  const Path mount = scratch.Make("mnt");
  MustRun(
      Evenfs(Words{"mount", "[fe80::1%lo]" + port, mount, "--state", scratch / "state"} + token));
  WriteFile(mount / "file", "content");
  MustRun(Evenfs({"sync", mount}));
  EXPECT_EQ(JsonOf(Words{"status", mount} + token)["logical_bytes"], 7);
  MustRun(Evenfs({"umount", mount}));
}

}  // namespace
}  // namespace evenfs::test
