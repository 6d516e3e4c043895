// Replicating from the copy, after the source has lost some data or all of it.
#include "tests/cluster/copies/fixture.h"

namespace evenfs::test {
namespace {

class WayBack : public EitherCopyFixture {
 protected:
  nlohmann::json BackUpAsClient(const Cluster& volume, const std::string& name, const Path& token) {
    return Checked(Evenfs(
        Words{"backup", data_, "/" + name, "--server", volume.address(), "--token-file", token} +
        source_->KeyFlags()));
  }
  Path Enrol(const Cluster& volume, const std::string& name, const Words& flags = {}) {
    const Path file = local_ / (name + ".token");
    WriteFile(file, volume.Ask(Words{"client", "add", name} + flags)["token"].get<std::string>());
    return file;
  }
};
INSTANTIATE_TEST_SUITE_P(, WayBack, testing::Bool(), NameOfSource);

TEST_P(WayBack, ClientsGoOnWithoutSendingAllAgainAndShareNothing) {
  Begin(GetParam());
  MakeSampleTree(data_);
  WriteFile(data_ / "large", Random().Bytes(3 * kMiB));
  for (const char* name : {"ann", "bob"}) BackUpAsClient(*source_, name, Enrol(*source_, name));
  Pull();
  const uint64_t both = source_->Status().counters().compressed_bytes();
  EXPECT_EQ(target_->Status().counters().compressed_bytes(), both);

  const Cluster fresh(GetParam() ? WithKeyOf(*source_) : Small("1+1", 2));
  const nlohmann::json back = Checked(Copying(*target_, fresh));
  EXPECT_THAT(back["live_directories"], testing::UnorderedElementsAre("/ann", "/bob"));
  EXPECT_EQ(fresh.Ask({"policy", "list"}), source_->Ask({"policy", "list"}));
  EXPECT_EQ(Difference(DescribeTree(data_), Restored(fresh, "/ann/data", source_->KeyFlags())), "");

  const Path token = Enrol(fresh, "ann", {"--renew"});
  const Path copy = local_ / "by-client";
  MustRun(Evenfs(
      Words{"restore", "/ann/data", copy, "--server", fresh.address(), "--token-file", token} +
      source_->KeyFlags()));
  EXPECT_EQ(Difference(DescribeTree(data_), DescribeTree(copy)), "");
  WriteFile(data_ / "moved", Random().Bytes(3 * kMiB));
  const nlohmann::json next = BackUpAsClient(fresh, "ann", token);
  EXPECT_EQ(next["changed_files"], 0);
  EXPECT_LT(next["added_bytes"], 10 * kKiB);
  EXPECT_GT(BackUpAsClient(fresh, "eve", Enrol(fresh, "eve"))["added_bytes"], 3 * kMiB);
  fresh.Ask({"fsck", "--deep"});

  // The copy then follows the new volume, and needs none of the old data again.
  EXPECT_LT(Checked(Copying(fresh, *target_))["transferred_bytes"], both * 3 / 4);
  EXPECT_EQ(target_->Ask({"status"})["copies"].size(), 1);
  fresh.Ask({"snapshot", "delete", NamesIn(*source_).back()});
  EXPECT_EQ(Checked(Copying(fresh, *target_, {"--prune"}))["kept_new"], 1);
}

TEST_P(WayBack, ADirectoryIsNotFilledFromAnOlderSnapshotForWantOfTheLatest) {
  Begin(GetParam());
  for (const char* name : {"monday", "tuesday"}) {
    WriteFile(data_ / "file", name);
    BackUp(name);
  }
  Pull();
  const Cluster fresh(GetParam() ? WithKeyOf(*source_) : Small("1+1", 2));
  MustRun(
      On(fresh, Words{"backup", data_, "/other", "--snapshot", "tuesday"} + source_->KeyFlags()));
  const Words back = On(fresh, {"replicate", "/web", "/web", "--from-server", target_->address(),
                                "--from-token-file", target_->admin_token()});
  ExpectOutcome(back, 3, "the live directories stay empty");
  fresh.Ask({"snapshot", "delete", "tuesday"});
  MustRun(back);
  EXPECT_EQ(Difference(DescribeTree(data_), Restored(fresh, "/web/data", source_->KeyFlags())), "");
}

TEST_P(WayBack, ANewSnapshotIsNotBuiltOnWhatTheTargetHasLost) {
  Begin(GetParam());
  WriteFile(data_ / "file", Random().Bytes(2 * kMiB));
  BackUp("monday");
  Pull();
  for (int node = 0; node < 2; ++node) {
    for (const Path& shard : target_->ShardFiles(node)) std::filesystem::remove(shard);
  }
  target_->Ask({"scrub"}, 3);
  BackUp("tuesday");
  source_->Ask({"snapshot", "delete", "monday"});
  EXPECT_EQ(Pull()["healed"], true);
  target_->Ask({"gc", "--now"});
  ExpectTrueCopies();
}

TEST_P(WayBack, HealsASourceThatHasLostSomeData) {
  Begin(GetParam());
  const std::string text = Random().Text(2 * kMiB);
  WriteFile(data_ / "file", text);
  BackUp("monday");
  WriteFile(data_ / "file", Random(1).Edited(text));
  BackUp("tuesday");
  Pull();
  for (int node = 0; node < 2; ++node) {
    for (const Path& shard : source_->ShardFiles(node)) std::filesystem::remove(shard);
  }
  source_->Ask({"scrub"}, 3);
  source_->AwaitHealth("lost");

  EXPECT_EQ(Checked(Copying(*target_, *source_, source_->KeyFlags()))["healed"], true);
  source_->Ask({"repair"});
  source_->Ask({"gc", "--now"});
  ExpectTrueCopies(*source_, source_->KeyFlags());
  EXPECT_EQ(Difference(DescribeTree(data_), Restored(*source_, "/web/data", source_->KeyFlags())),
            "");
}

}  // namespace
}  // namespace evenfs::test
