// Each mistake gets its cause and its remedy, and changes nothing.
#include "fuse/mount_table.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

class BadInput : public testing::Test {
 protected:
  // RocksDB rewrites its own files whenever it is opened, and running nodes follow the commits.
  TreeDescription Describe() const {
    TreeDescription tree = DescribeTree(scratch_.path(), Times::kIgnore);
    std::erase_if(tree, [](const auto& entry) {
      return entry.first.find("meta/store/") != std::string::npos ||
             entry.first.ends_with("/standing");
    });
    return tree;
  }

  void ExpectRefusal(const Words& command, int exit_code, const char* cause, const char* remedy) {
    SCOPED_TRACE(testing::PrintToString(command));
    const TreeDescription before = Describe();
    const bool was_mounted = Must(fuse::FindMount(mount_point_)).has_value();
    const Outcome outcome = RunCommand(command);
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors, testing::HasSubstr(cause));
    EXPECT_THAT(outcome.errors, testing::HasSubstr(remedy));
    EXPECT_EQ(Difference(before, Describe()), "");
    EXPECT_EQ(Must(fuse::FindMount(mount_point_)).has_value(), was_mounted);
  }

  Words Up(const Words& flags = {}) const {
    return Evenfs(Words{"up", mount_point_, "--data", data_} + flags);
  }
  Words Mount(const std::string& server) const {
    return Evenfs({"mount", server, mount_point_, "--state", scratch_ / "state", "--insecure"});
  }
  Words Meta(const std::string& listen, const Words& flags = {"--insecure"}) const {
    return Evenfs(Words{"serve", "meta", "--data", data_, "--listen", listen} + flags);
  }
  Words Node(const Path& disk, const std::string& server, const Words& flags = {}) const {
    return Evenfs(Words{"serve", "node", "--data", disk, "--listen", "127.0.0.1:0", "--server",
                        server, "--insecure"} +
                  flags);
  }
  void MakeVolume(const Words& flags = {}) const {
    MustRun(Up(flags));
    WriteFile(mount_point_ / "file", "abc");
    MustRun(Evenfs({"down", mount_point_}));
  }

  TempDirectory scratch_;
  Path mount_point_ = scratch_.Make("mnt");
  Path data_ = scratch_ / "data";
};

TEST_F(BadInput, WrongUsage) {
  ExpectRefusal(Evenfs({}), 2, "a command is required", "evenfs --help");
  ExpectRefusal(Evenfs({"upp"}), 2, "'upp' is not a command", "evenfs --help");
  ExpectRefusal(Evenfs({"up"}), 2, "MOUNTPOINT is required", "evenfs up --help");
  ExpectRefusal(Up({"--fast"}), 2, "'--fast' is not an argument", "evenfs up --help");
  ExpectRefusal(Up({"--disk", ""}), 2, "empty", "--help");
  ExpectRefusal(Up({"-o", "turbo"}), 2, "turbo is not a mount option", "--help");
  ExpectRefusal(Node(data_, "unix:none", {"--capacity", "big"}), 2, "--capacity", "like 500M");
  ExpectRefusal(Evenfs({"up", mount_point_, "--data", mount_point_ / "data"}), 2, "would hide",
                "elsewhere");
}

TEST_F(BadInput, MaintenanceThatMakesNoSense) {
  ExpectRefusal(Up({"--repair-delay", "15"}), 2, "--repair-delay", "like 90s");
  ExpectRefusal(Up({"--scrub-rate", "fast"}), 2, "--scrub-rate", "not a rate");
  ExpectRefusal(Up({"--add-disk", scratch_ / "a"}), 1, "no volume to add a disk to", "--disk");
  ExpectRefusal(Evenfs({"recover", "--data", data_}), 2, "each disk", "--disk DIR");
  const Cluster cluster;
  const Words server = {"--server", cluster.address(), "--insecure"};
  for (const char* verb : {"drain", "remove"}) {
    ExpectRefusal(Evenfs(Words{"node", verb, "node9"} + server), 1, "no node is called 'node9'",
                  "evenfs node list");
  }
  ExpectRefusal(Evenfs(Words{"node", "set", "node1", "--name", "node2"} + server), 1,
                "is called node2", "--name");
}

TEST_F(BadInput, AnImpossibleCode) {
  ExpectRefusal(Up({"--code", "4+0"}), 2, "impossible", "like 4+2");
  ExpectRefusal(Meta("127.0.0.1:0", {"--insecure", "--code", "x"}), 2, "impossible", "like 4+2");
}

TEST_F(BadInput, TooFewNodes) {
  ExpectRefusal(Up({"--nodes", "3"}), 2, "needs 6 nodes, not 3", "2+1");
  ExpectRefusal(Up({"--code", "10+4"}), 2, "needs 14 nodes", "--nodes 14");
  ExpectRefusal(Up({"--code", "1+1", "--disk", scratch_ / "a", "--disk", scratch_ / "./a/"}), 2,
                "given twice", "of its own");
  const Cluster cluster({.nodes = 5});
  ExpectRefusal(Mount(cluster.address()), 1, "needs 6 nodes, and 5 joined", "evenfs serve node");
}

TEST_F(BadInput, TcpWithoutAToken) {
  const ReservedPort port;
  ExpectRefusal(Evenfs({"mount", port.address(), mount_point_}), 2, "is TCP", "--insecure");
  ExpectRefusal(Evenfs({"status", "--server", port.address()}), 2, "is TCP", "--insecure");
}

TEST_F(BadInput, ABusyPortOrDirectory) {
  Cluster cluster({.nodes = 1});
  ExpectRefusal(Meta(cluster.address()), 1, "already in use", "another --listen");
  ExpectRefusal(Node(cluster.node(0).directory(), cluster.address()), 1, "in use", "stop that one");
  ExpectRefusal(Node(data_, cluster.address(), {"--name", "node1"}), 1, "is called node1",
                "--name");
  data_ = cluster.server().directory();
  ExpectRefusal(Up(), 1, "in use", "another directory");
}

TEST_F(BadInput, ABusyMountPoint) {
  Cluster cluster;
  ExpectRefusal(Evenfs({"up", cluster.Mount().path(), "--data", data_}), 1, "mounted already",
                "evenfs umount");
}

TEST_F(BadInput, AMissingMountPointOrDevice) {
  ExpectRefusal(Evenfs({"up", scratch_ / "none", "--data", data_}), 1, "does not exist", "mkdir");
  const Words without_devices = {
      "unshare", "--mount", "sh", "-c", "mount -t tmpfs none /dev && exec \"$@\"", "sh"};
  ExpectRefusal(without_devices + Up(), 1, "/dev/fuse", "modprobe fuse");
}

TEST_F(BadInput, ADirectoryThatIsNotMounted) {
  for (const char* verb : {"sync", "umount", "down"}) {
    ExpectRefusal(Evenfs({verb, mount_point_}), 1, "not an evenfs mount point", "findmnt");
  }
  ExpectRefusal(Evenfs({"status", mount_point_}), 1, "not in a mounted volume", "--server");
}

TEST_F(BadInput, AnUnreachableServer) {
  const ReservedPort port;
  for (const Words& command : {Mount(port.address()), Node(data_, port.address()),
                               Evenfs({"status", "--server", port.address(), "--insecure"})}) {
    ExpectRefusal(command, 1, "cannot reach 127.0.0.1", "evenfs serve meta");
  }
}

TEST_F(BadInput, OptionsThatContradictTheVolume) {
  MakeVolume();
  ExpectRefusal(Up({"--code", "3+3"}), 1, "made with --code 4+2", "leave --code out");
  ExpectRefusal(Up({"--chunking", "fixed"}), 1, "made with --chunking cdc:32K", "leave");
  ExpectRefusal(Up({"--nodes", "7"}), 1, "has 6 nodes", "leave --nodes out");
  ExpectRefusal(Up({"--disk", scratch_ / "a"}), 1, "has the disks", "--add-disk");
}

TEST_F(BadInput, ADirectoryOfAnotherVolume) {
  MakeVolume();
  const Path disk = data_ / "nodes/1";
  const Cluster cluster;
  ExpectRefusal(Node(disk, cluster.address()), 1, "belongs to volume", "check --server");
  ExpectRefusal(
      Evenfs({"mount", cluster.address(), mount_point_, "--state", data_ / "mount", "--insecure"}),
      1, "belongs to volume", "another --state");
  data_ = scratch_ / "other";
  ExpectRefusal(Up({"--code", "1+1", "--disk", scratch_ / "new", "--disk", disk}), 1,
                "belongs to volume", "another disk");
}

TEST_F(BadInput, LostMetadataDoesNotComeBackAsAnEmptyVolume) {
  MakeVolume();
  remove_all(data_ / "meta");
  ExpectRefusal(Up(), 1, "no longer holds the volume's metadata", "evenfs recover");
}

TEST_F(BadInput, ANewerFormat) {
  MakeVolume();
  for (const auto& [directory, role] :
       {std::pair(".", "up"), {"meta", "meta"}, {"mount", "mount"}}) {
    const std::string format = ReadFile(data_ / directory / "FORMAT");
    WriteFile(data_ / directory / "FORMAT", fmt::format("evenfs {} 999\n", role));
    ExpectRefusal(Up(), 1, "format version 999", "upgrade evenfs");
    WriteFile(data_ / directory / "FORMAT", format);
  }
  WriteFile(data_ / "nodes/1/FORMAT", "evenfs node 999\n");
  ExpectRefusal(Node(data_ / "nodes/1", "unix:none"), 1, "format version 999", "upgrade evenfs");
}

}  // namespace
}  // namespace evenfs::test
