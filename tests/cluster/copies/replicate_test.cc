// What `evenfs replicate` copies, and how it gets over interruptions and damage.
#include <csignal>

#include "tests/cluster/copies/fixture.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Replicating : public CopyFixture {};
class EitherReplicating : public EitherCopyFixture {};
INSTANTIATE_TEST_SUITE_P(, EitherReplicating, testing::Bool(), NameOfSource);

TEST_P(EitherReplicating, KeepsEverythingAndSendsOnlyWhatIsNew) {
  Begin(GetParam());
  MakeSampleTree(data_);
  Random random;
  const std::string text = random.Text(4 * kMiB);
  WriteFile(data_ / "database", text);
  BackUp("monday", {"--lock-for", "3d"});
  EXPECT_THAT(Pull()["copied"], ElementsAre("monday"));

  WriteFile(data_ / "database", random.Edited(text));
  const uint64_t added = BackUp("tuesday")["added_bytes"];
  const nlohmann::json next = Pull();
  EXPECT_THAT(next["copied"], ElementsAre("tuesday"));
  EXPECT_LT(next["transferred_bytes"], added + 32 * kKiB);
  EXPECT_GT(target_->Status().counters().delta_chunk_bytes(), 3 * kMiB);
  EXPECT_LT(Pull()["transferred_bytes"], 2 * kKiB);

  const auto kept_fields = [](const Cluster& volume) {
    nlohmann::json snapshots = volume.Ask({"snapshot", "list"})["snapshots"];
    for (nlohmann::json& each : snapshots) {
      for (const char* own : {"kept_until_time", "origin_volume"}) each.erase(own);
    }
    return snapshots;
  };
  EXPECT_EQ(kept_fields(*target_), kept_fields(*source_));
  ExpectTrueCopies();
  if (GetParam()) return;  // A recovery would need the key.
  target_->LoseServerAndRecover();
  EXPECT_TRUE(Pull()["copied"].empty());
  ExpectTrueCopies();
}

TEST_P(EitherReplicating, AnEncryptedTargetWithAKeyOfItsOwnNeedsTheKeys) {
  source_.emplace(Small("2+1", 3, GetParam()));
  target_.emplace(Small("1+1", 2, /*encrypted=*/true));
  const std::string text = Random().Text(2 * kMiB);
  WriteFile(data_ / "file", text);
  BackUp("monday");
  WriteFile(data_ / "file", Random(1).Edited(text));
  BackUp("tuesday");
  const Words from_key = GetParam() ? Words{"--from-key-file", source_->key_file()} : Words();
  ExpectOutcome(Pulling(from_key), 1, "give the target's with --key-file");
  WriteFile(local_ / "wrong", "not the key of any volume");
  ExpectOutcome(Pulling(from_key + Words{"--key-file", local_ / "wrong"}), 1, "wrong key");
  if (GetParam()) ExpectOutcome(Pulling(target_->KeyFlags()), 1, "--from-key-file");
  EXPECT_TRUE(NamesIn(*target_).empty());

  EXPECT_THAT(Pull(from_key + target_->KeyFlags())["copied"], ElementsAre("monday", "tuesday"));
  EXPECT_GT(target_->Status().counters().delta_chunk_bytes(), kMiB);
  ExpectTrueCopies(*target_, target_->KeyFlags());
  target_->Ask(Words{"verify"} + target_->KeyFlags());
}

TEST_F(Replicating, PushesOneDirectoryFromAMount) {
  Begin();
  MakeSampleTree(data_);
  BackUp("monday");
  MustRun(On(*source_, {"backup", data_, "/other", "--snapshot", "other"}));
  const MountDaemon& mount =
      source_->Mount({}, source_->MakeToken({"--role", "mount", "--read-only"}));
  MustRun(On(*target_, {"replicate", mount / "web", "/office/web"}));
  EXPECT_THAT(NamesIn(*target_), ElementsAre("monday"));
  EXPECT_EQ(target_->Ask({"snapshot", "list"})["snapshots"][0]["path"], "/office/web");
  ExpectTrueCopies();
}

TEST_F(Replicating, GoesOnAfterAKillAndShowsNoHalfSnapshot) {
  Begin();
  for (int file = 0; file < 12; ++file)
    WriteFile(data_ / std::to_string(file), Random(file).Bytes(8 * kMiB));
  BackUp("monday");
  {
    Process run(Pulling({"--bwlimit", "30MB/s"}));
    Eventually([&] { return target_->Status().counters().chunks() > 0; });
    run.Stop(SIGKILL);
  }
  EXPECT_TRUE(NamesIn(*target_).empty());
  target_->RestartServices(SIGKILL);
  target_->AwaitHealth("healthy");
  EXPECT_LT(Pull()["transferred_bytes"], 95 * kMiB);
  EXPECT_THAT(NamesIn(*target_), ElementsAre("monday"));
  ExpectTrueCopies();
}

TEST_P(EitherReplicating, CollectionAtBothEndsLeavesNothingBehind) {
  Begin(GetParam());
  Random random;
  for (int night = 0; night < 4; ++night) {
    for (int file = 0; file < 6; ++file) {
      if (night == 0 || random.OneIn(2))
        WriteFile(data_ / std::to_string(file), random.Variant(100 * kKiB + random.Below(kMiB)));
    }
    BackUp(fmt::format("night{}", night));
    if (night > 0) source_->Ask({"snapshot", "delete", fmt::format("night{}", night - 1)});
    source_->Ask(Words{"gc", "--now"} + source_->KeyFlags());
    Pull({"--prune", "--min-keep", "0s"});
    target_->Ask({"gc", "--now"});
    EXPECT_EQ(NamesIn(*target_), NamesIn(*source_));
    ExpectTrueCopies();
  }
  target_->Ask({"snapshot", "delete", "night3"});
  target_->Ask({"gc", "--now"});
  EXPECT_EQ(target_->Status().counters().data_shard_bytes(), 0);
  EXPECT_EQ(target_->Status().counters().tree_blocks(), 0);
  EXPECT_THAT(Pull()["copied"], ElementsAre("night3"));
  ExpectTrueCopies();
}

TEST_F(Replicating, DamageDoesNotSpreadAndOtherSnapshotsAreCopied) {
  Begin();
  WriteFile(data_ / "file", Random(1).Bytes(kMiB));
  BackUp("monday");
  for (int node = 0; node < 3; ++node) {
    for (const Path& shard : source_->ShardFiles(node)) ForgeAt(shard, file_size(shard) / 2);
  }
  WriteFile(data_ / "file", Random(2).Bytes(kMiB));
  BackUp("tuesday");
  const nlohmann::json run = Pull({}, 3);
  EXPECT_THAT(run["copied"], ElementsAre("tuesday"));
  EXPECT_EQ(run["pending_snapshots"], 1);
  EXPECT_THAT(target_->Ask({"status"})["copies"][0]["problem"], HasSubstr("snapshot monday"));
  ExpectTrueCopies();
}

TEST_F(Replicating, AServiceKeepsTheCopyCurrentAndStatusSaysWhenItIsNot) {
  Begin();
  WriteFile(data_ / "file", "abc");
  Process service(Pulling({"--every", "1s", "--expect", "4s", "--timeout", "1s"}));
  BackUp("monday");
  Eventually([&] { return !NamesIn(*target_).empty(); });
  source_->server().Kill();
  const auto copy = [&] {
    return nlohmann::json::parse(target_->Admin({"status", "--json"}).output)["copies"][0];
  };
  Eventually(
      [&] { return copy()["overdue"] == true && !copy()["problem"].get<std::string>().empty(); });
  ExpectOutcome(On(*target_, {"status"}), 3, "cannot reach");
  source_->server().Start();
  Eventually([&] { return target_->Admin({"status"}).exit_code == 0; });
  EXPECT_EQ(service.Stop(SIGTERM).exit_code, 0);
  target_->Ask({"replicate", "--forget", "/"});
  EXPECT_TRUE(target_->Ask({"status"})["copies"].empty());
  EXPECT_THAT(NamesIn(*target_), ElementsAre("monday"));
}

TEST_F(Replicating, ACarriedCopyNeitherStopsTheWatchOnTheSourceNorCountsTwice) {
  Begin();
  WriteFile(data_ / "file", "abc");
  BackUp("monday");
  Pull({"--expect", "1h"});
  const Cluster usb(Small("1+1", 2));
  Checked(Copying(*source_, usb));
  Checked(Copying(usb, *target_, {"--snapshots-only"}));
  const nlohmann::json status = target_->Ask({"status"});
  EXPECT_EQ(std::ranges::count_if(status["copies"],
                                  [](const auto& copy) { return copy["expect_seconds"] == 3600; }),
            1);
  ExpectOutcome(On(*target_, {"replicate", "/", "/second", "--from-server", source_->address(),
                              "--from-token-file", source_->admin_token()}),
                3, "has it already, as a snapshot of /web");
}

TEST_F(Replicating, AFullTargetSaysSoAndGoesOnOnceItHasRoom) {
  source_.emplace(Small("2+1", 3));
  ClusterOptions small = Small("1+1", 2);
  small.node_flags = {"--capacity", "8M"};
  target_.emplace(small);
  WriteFile(data_ / "small", Random(1).Bytes(kMiB));
  BackUp("monday");
  WriteFile(data_ / "large", Random(2).Bytes(16 * kMiB));
  BackUp("tuesday");
  ExpectOutcome(Pulling(), 1, "it is full; add a drive");
  EXPECT_THAT(NamesIn(*target_), ElementsAre("monday"));
  for (const char* node : {"node1", "node2"})
    target_->Ask({"node", "set", node, "--capacity", "none"});
  EXPECT_THAT(Pull()["copied"], ElementsAre("tuesday"));
  ExpectTrueCopies();
}

TEST_F(Replicating, RefusesBadInputAndHarmsNothing) {
  source_.emplace(Small("2+1", 3));
  ClusterOptions old = Small("1+1", 2);
  old.volume_flags = old.volume_flags + Words{"--features", "none"};
  target_.emplace(old);
  WriteFile(data_ / "file", "abc");
  BackUp("monday");
  ExpectOutcome(Copying(*source_, *source_), 1, "same volume; make another");
  ExpectOutcome(Pulling(), 1, "run 'evenfs upgrade' there");
  target_->Ask({"upgrade"});
  const Words from = {"--from-server", source_->address(), "--from-token-file"};
  ExpectOutcome(
      On(*target_, Words{"replicate", "/wbe", "/"} + from + Words{source_->admin_token()}), 1,
      "/wbe");
  const Path confined = source_->MakeToken({"--role", "mount", "--directory", "/web"});
  ExpectOutcome(On(*target_, Words{"replicate", "/web", "/"} + from + Words{confined}), 1,
                "is confined");
  ExpectOutcome(Pulling({"--every", "soon"}), 2, "--every");

  WriteFile(local_.Make("own") / "file", "the target's own");
  MustRun(On(*target_, {"backup", local_ / "own", "/own", "--snapshot", "monday"}));
  BackUp("tuesday");
  ExpectOutcome(Pulling(), 3, "a different snapshot of that name; delete one");
  EXPECT_EQ(
      Difference(DescribeTree(local_ / "own"), Restored(*target_, "/.snapshots/monday/own", {})),
      "");
  EXPECT_THAT(NamesIn(*target_), testing::UnorderedElementsAre("monday", "tuesday"));
}

}  // namespace
}  // namespace evenfs::test
