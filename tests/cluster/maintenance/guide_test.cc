// Each section of the recovery guide: the loss is brought about, and its commands are run.
#include <regex>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

// By heading.
std::map<std::string, Words> ReadGuide() {
  const std::string page = ReadFile(Path(__FILE__).parent_path() / "../../../docs/recovery.md");
  std::map<std::string, Words> commands;
  std::string heading;
  bool in_block = false;
  for (const std::string& line : Words(absl::StrSplit(page, '\n'))) {
    if (line.starts_with("```")) {
      in_block = !in_block;
    } else if (in_block) {
      commands[heading].push_back(line);
    } else if (line.starts_with('#')) {
      heading = line.substr(line.find(' ') + 1);
    }
  }
  return commands;
}

class Guide : public StockedVolume {
 protected:
  // Each must exit with 0, or as its comment says.
  void Follow(const std::string& heading) {
    const auto guide = ReadGuide();
    for (const std::string& line : guide.at(heading)) {
      std::smatch said;
      const bool fails = std::regex_search(line, said, std::regex("# Exits with (\\d)"));
      const Outcome outcome = RunCommand({"sh", "-c", absl::StrReplaceAll(line, places_)});
      ASSERT_EQ(outcome.exit_code, fails ? std::stoi(said[1]) : 0) << line << "\n" << outcome;
    }
  }

  void BackUpOnOneMachine() {
    MakeSampleTree(scratch_ / "home");
    Follow("Recovery");
    MustRun({"rsync", "-aHX", scratch_ / "home", mount_point_ / "monday"});
    tree_ = DescribeTree(mount_point_ / "monday");
    Down();
  }

  void Up() { MustRun(Evenfs({"up", mount_point_, "--data", srv_ / "evenfs"})); }
  void Down() { MustRun(Evenfs({"down", mount_point_})); }

  void Empty(const std::string& disk) {
    remove_all(srv_ / disk);
    create_directory(srv_ / disk);
  }

  // It is healthy, and reads back without the disk `a`.
  void ExpectRecoveredOnOneMachine() {
    Eventually([&] { return RunCommand(Evenfs({"status", mount_point_})).exit_code == 0; });
    MustRun(Evenfs({"fsck", "--deep", mount_point_}));
    Down();
    Empty("a");
    Up();
    EXPECT_EQ(Difference(tree_, DescribeTree(mount_point_ / "monday")), "");
    Down();
  }

  void BackUpOnACluster() {
    Stock({.disks = srv_, .tls = true});
    places_["/root/admin.token"] = cluster_->admin_token();
    places_["backup1:7400"] = cluster_->address();
    for (int node = 0; node < 6; ++node) {
      places_[fmt::format("store{}:{}", node / 2 + 1, 7401 + node % 2)] =
          cluster_->NodeStatus(node).record().description().address();
    }
  }

  void TearDown() override { cluster_.reset(); }

  TempDirectory scratch_;
  Path mount_point_ = scratch_.Make("mnt");
  Path srv_ = scratch_.Make("srv");
  // All the drives are directories on one disk.
  std::map<std::string, std::string> places_ = {
      {"evenfs ", Evenfs({})[0] + " "}, {"node add ", "node add --same-disk "},
      {"/srv/evenfs", srv_ / "evenfs"}, {"/srv", srv_},
      {"/mnt/backup", mount_point_},    {"/home", scratch_ / "home"}};
};

TEST_F(Guide, HasNoCommandsThatAreNotRunHere) {
  const std::string tests = ReadFile(__FILE__);
  for (const auto& [heading, commands] : ReadGuide()) {
    EXPECT_THAT(tests, testing::HasSubstr("Follow(\"" + heading + "\")"));
  }
}

TEST_F(Guide, SomeShards) {
  BackUpOnOneMachine();
  for (const auto& shard : std::filesystem::directory_iterator(srv_ / "b/shards/0")) {
    WriteAt(shard, file_size(shard) - 3, "rot");
  }
  Up();
  Follow("Some shards");
  ExpectRecoveredOnOneMachine();
}

TEST_F(Guide, TheDataDirectory) {
  BackUpOnOneMachine();
  Empty("evenfs");
  Follow("The data directory");
  ExpectRecoveredOnOneMachine();
}

TEST_F(Guide, TheDataDirectoryAndADisk) {
  BackUpOnOneMachine();
  Empty("evenfs");
  Empty("b");
  Follow("The data directory and a disk");
  ExpectRecoveredOnOneMachine();
}

TEST_F(Guide, TheDataDirectoryAndPartsOfItsCopy) {
  BackUpOnOneMachine();
  const std::set<Path> before = PartsOfBackup(srv_);
  Up();
  WriteFile(mount_point_ / "during", "in the gap");
  Down();
  const std::set<Path> with_gap = PartsOfBackup(srv_);
  Up();
  WriteFile(mount_point_ / "after", "the gap");
  Down();
  for (const Path& part : with_gap) {
    if (!before.contains(part)) std::filesystem::remove(part);
  }
  Empty("evenfs");
  Follow("The data directory and parts of its copy");
  EXPECT_EQ(ReadFile(mount_point_ / "after"), "the gap");
  ExpectRecoveredOnOneMachine();
}

TEST_F(Guide, MoreDisksThanTheCodeAllows) {
  BackUpOnOneMachine();
  Empty("b");
  Empty("c");
  Up();
  Follow("More disks than the code allows");
  ExpectRecoveredOnOneMachine();
}

TEST_F(Guide, ANodeOfACluster) {
  BackUpOnACluster();
  cluster_->KillNodes({1});
  cluster_->AddNode();
  Follow("A node of a cluster");
  ExpectToReadWithout({0, 2});
}

TEST_F(Guide, AClustersServer) {
  BackUpOnACluster();
  cluster_->server().Kill();
  Empty("meta");
  Follow("A cluster's server");
  cluster_->server().Start();
  MustRun(Evenfs({"umount", "--force", mount_->path()}));
  mount_->Wait();
  mount_->Start();
  ExpectWhole();
}

TEST_F(Guide, AClient) {
  BackUpOnACluster();
  WriteFile(*mount_ / "new", "in the journal");
  mount_->Kill();
  rename(mount_->directory(), srv_ / "state");
  Follow("A client");
  EXPECT_EQ(ReadFile(mount_point_ / "new"), "in the journal");
  MustRun(Evenfs({"umount", mount_point_}));
}

}  // namespace
}  // namespace evenfs::test
