// A mount's table of the chunks that it has committed.

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/cluster/private_network.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Knowing : public testing::Test {
 protected:
  static uint64_t BytesOverLoopback() {
    const std::string devices = ReadFile("/proc/thread-self/net/dev");
    return std::stoull(devices.substr(devices.find("lo:") + 3));
  }

  // Returns what that took of the network.
  uint64_t BackUp(const std::string& name, const std::string& content) {
    const uint64_t before = BytesOverLoopback();
    WriteFile(mount_ / name, content);
    mount_.Commit();
    written_[name] = Digest(content);
    return BytesOverLoopback() - before;
  }

  void ExpectAllReadsBack() {
    const MountDaemon& fresh = cluster_.Mount();
    for (const auto& [name, digest] : written_)
      EXPECT_EQ(Digest(ReadFile(fresh / name)), digest) << name;
    cluster_.Ask({"fsck", "--deep"});
  }

  // The fingerprints of 8 MiB in such chunks take over a mebibyte.
  static constexpr uint64_t kLittle = 200 * kKiB;

  PrivateNetwork network_;
  Cluster cluster_{{.volume_flags = WithoutMaintenance() + Words{"--chunking", "cdc:512"}}};
  MountDaemon& mount_ = cluster_.Mount();
  const std::string content_ = Random().Bytes(8 * kMiB);
  std::map<std::string, std::string> written_;
};

TEST_F(Knowing, AnUnchangedFileCostsNoFingerprintsEvenOverItselfAndAfterARemount) {
  BackUp("first", content_);
  mount_.Sync();
  EXPECT_LT(BackUp("second", content_), kLittle);
  mount_.Restart();
  remove(mount_ / "second");
  written_.erase("second");
  resize_file(mount_ / "first", 0);
  mount_.Sync();
  EXPECT_LT(BackUp("first", content_), kLittle);
  mount_.Unmount();
  mount_.Start({"-o", "known=0"});
  EXPECT_GT(BackUp("third", content_), 4 * kLittle);
  ExpectAllReadsBack();
}

TEST_F(Knowing, ATarballAndANearlyUnchangedFileReadBackRight) {
  const TempDirectory source;
  MakeSampleTree(source / "tree");
  const std::string tarball = MustRun({"tar", "--create", "--directory", source.path(), "tree"});
  for (const char* name : {"first.tar", "second.tar"}) BackUp(name, tarball);
  BackUp("first", content_);
  mount_.Sync();
  EXPECT_LT(BackUp("edited", std::string(content_).replace(kMiB, 3, "a few more bytes")), kLittle);
  ExpectAllReadsBack();
}

TEST_F(Knowing, AFileWhoseChunksAreScatteredIsReferredToAllTheSame) {
  BackUp("first", content_);
  std::string backwards;
  for (size_t end = content_.size(); end > 0; end -= 2 * kKiB)
    backwards += content_.substr(end - 2 * kKiB, 2 * kKiB);
  BackUp("second", backwards);
  mount_.Sync();
  EXPECT_LT(BackUp("third", backwards), kLittle);
  ExpectAllReadsBack();
}

TEST_F(Knowing, WhatHasBeenCollectedOrDamagedIsSentAgain) {
  const std::string doomed = Random(1).Bytes(2 * kMiB);
  BackUp("kept", content_);
  BackUp("doomed", doomed);
  MountDaemon& other = cluster_.Mount();
  remove(other / "doomed");
  cluster_.Ask({"gc", "--now"});
  other.Unmount();
  WriteFile(mount_ / "doomed", doomed);
  BackUp("kept again", content_);
  ExpectAllReadsBack();

  for (const int node : {0, 1, 2}) {
    for (const Path& shard : cluster_.ShardFiles(node)) remove(shard);
  }
  cluster_.Ask({"fsck"}, 3);
  EXPECT_GT(BackUp("kept once more", content_), content_.size());
  BackUp("doomed again", doomed);
  ExpectAllReadsBack();
}

TEST_F(Knowing, ATableThatNamesTheWrongChunksIsHarmless) {
  BackUp("first", content_);
  mount_.Unmount();
  std::string table = ReadFile(mount_.directory() / "known");
  ASSERT_GT(table.size(), 10'000);
  std::swap_ranges(table.begin() + 8, table.begin() + 16, table.begin() + 24);
  WriteFile(mount_.directory() / "known", table + "odd");
  mount_.Start();
  BackUp("second", content_);
  mount_.Sync();
  EXPECT_LT(BackUp("third", content_), kLittle);
  ExpectAllReadsBack();
}

}  // namespace
}  // namespace evenfs::test
