// Changed chunks are stored as deltas, and everything that reasons about data knows their bases.

#include "common/chunk/frame.h"
#include "tests/cluster/frames/fixture.h"

namespace evenfs::test {
namespace {

class Deltas : public FramesFixture {
 protected:
  // Stores both versions, and returns the shards of the first.
  std::vector<Path> PutBoth() {
    PutAndCommit("first", first_);
    const std::vector<Path> bases = AllShardFiles();
    EXPECT_LT(PutAndCommit("second", second_), kWholeBytes / 5);
    return bases;
  }

  uint64_t SharedBytesOf(const std::string& name) const {
    return JsonOf(Words{"info", *mount_ / name} +
                  cluster_->Showing(cluster_->admin_token()))["shared_bytes"];
  }

  static constexpr uint64_t kWholeBytes = kMiB;  // What one version takes, compressed.
  const std::string first_ = Random(1).Text(2 * kMiB);
  const std::string second_ = Random(2).Edited(first_);
};

INSTANTIATE_TEST_SUITE_P(Volumes, Deltas, testing::Bool(), NameOfVolume);

TEST_P(Deltas, AnEditedFileAddsLittleAndOutlivesTheFileOfItsBases) {
  Begin();
  PutBoth();
  EXPECT_LT(PutAndCommit("third", Random(3).Edited(second_)), kWholeBytes / 4);
  EXPECT_GT(cluster_->Ask({"status"})["delta_saved_bytes"], kWholeBytes * 3 / 2);
  EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("Saved by deltas"));
  EXPECT_GT(SharedBytesOf("second"), kWholeBytes * 3 / 4);
  cluster_->Ask({"scrub", "--deep"});

  Delete("first");
  Delete("third");
  Collect();
  EXPECT_EQ(Counters().deduplicated_bytes(), second_.size());
  EXPECT_EQ(SharedBytesOf("second"), 0);
  ExpectAllFiles();
  mount_->Unmount();
  cluster_->LoseServerAndRecover();
  mount_->Start();
  ExpectAllFiles();
  mount_->Remount();
  cluster_->KillNodes({1});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "second")), Digest(second_));
  cluster_->StartNodes({1});

  Delete("second");
  Collect();
  EXPECT_EQ(Counters().chunks(), 0);
  EXPECT_THAT(AllShardFiles(), testing::IsEmpty());
}

TEST_P(Deltas, CanBeSwitchedOff) {
  Begin({"--no-deltas"});
  PutAndCommit("first", first_);
  EXPECT_GT(PutAndCommit("second", second_), kWholeBytes * 3 / 4);
  EXPECT_EQ(Counters().delta_chunk_bytes(), 0);
}

TEST_P(Deltas, ComeWithAnUpgradeAfterWhichOldChunksStillDeduplicate) {
  Begin({"--features", "none"});
  PutAndCommit("old", Random(9).Text(kMiB));
  EXPECT_TRUE(IsLone(RecipeOf("old").chunks(0).location()));
  cluster_->Ask({"upgrade"});
  EXPECT_EQ(PutAndCommit("copy", Random(9).Text(kMiB)), 0);
  PutBoth();
  EXPECT_FALSE(IsLone(RecipeOf("first").chunks(0).location()));
  Delete("old");
  Delete("copy");
  Collect();
  ExpectAllFiles();
}

TEST_P(Deltas, AFileWhoseBasesAreLostIsListedAndIsHealedByANewBackup) {
  Begin();
  const std::vector<Path> bases = PutBoth();
  Delete("first");
  mount_->Remount();
  for (const Path& shard : bases) remove(shard);
  cluster_->Ask({"scrub"}, 3);
  const nlohmann::json listed = cluster_->Ask({"status", "--files"}, 3)["unreadable_files"];
  ASSERT_EQ(listed.size(), 1);
  EXPECT_EQ(listed[0]["path"], "/second");
  EXPECT_EQ(ErrnoOfReading(*mount_ / "second"), EIO);

  EXPECT_GT(PutAndCommit("again", second_), kWholeBytes * 3 / 4);
  EXPECT_EQ(Counters().delta_chunk_bytes(), 0);
  Collect();
  ExpectAllFiles();
  EXPECT_EQ(cluster_->Status().health().state(), "healthy");
}

TEST_P(Deltas, ABackupStoresChunksWholeIfTheirBasesCannotBeFetched) {
  Begin();
  PutAndCommit("first", first_);
  for (const Path& shard : AllShardFiles()) remove(shard);
  PutAndCommit("second", second_);
  EXPECT_EQ(Counters().delta_chunk_bytes(), 0);
}

TEST_P(Deltas, ADeltaWhoseBaseHasBeenCollectedIsNotDeduplicatedAgainst) {
  Begin();
  PutAndCommit("first", first_);
  // This keeps the stripe of the deltas from being dropped or compacted.
  Put("neighbour", Random(5).Bytes(8 * kMiB));
  PutAndCommit("second", second_);
  ASSERT_GT(Counters().delta_chunk_bytes(), 0);
  Delete("first");
  Delete("second");
  Collect();
  PutAndCommit("second", second_);
  ExpectAllFiles();
}

TEST_P(Deltas, NeverCrossFromOnePoolOrScopeToAnother) {
  Begin();
  cluster_->Ask({"pool", "create", "cold", "--code", "1+1"});
  for (int count = 0; count < 2; ++count) cluster_->AddNode({"--pool", "cold"});
  for (const char* name : {"warm", "cold", "laptop"}) create_directory(*mount_ / name);
  mount_->Commit();
  cluster_->Ask({"pool", "bind", "/cold", "cold"});
  cluster_->Ask({"pool", "bind", "/warm", "default"});
  PutAndCommit("warm/first", first_);
  PutAndCommit("cold/second", second_);
  const MountDaemon& laptop =
      cluster_->Mount({}, cluster_->MakeToken({"--role", "mount", "--directory", "/laptop"}));
  WriteFile(laptop / "third", Random(3).Edited(first_));
  laptop.Commit();
  EXPECT_EQ(Counters().delta_chunk_bytes(), 0);
  // A file that is bound to no pool goes where its bases are.
  EXPECT_LT(PutAndCommit("fourth", Random(4).Edited(second_)), kWholeBytes / 4);
  ExpectAllFiles();
}

TEST_P(Deltas, APurgeErasesABaseThatAnotherFileNeeded) {
  Begin();
  create_directory(*mount_ / "web");
  PutAndCommit("web/secret", first_);
  const std::vector<Path> bases = AllShardFiles();
  PutAndCommit("web/harmless", second_);
  cluster_->Ask({"snapshot", "create", "/web", "night"});
  Delete("web/secret");
  mount_->Remount();
  const Words purge = {"snapshot", "purge", "/web", "--match", "secret"};
  if (is_encrypted()) {
    EXPECT_THAT(cluster_->Ask(purge, 3)["problem"].get<std::string>(),
                testing::HasSubstr("--key-file"));
  }
  // The two files may share a few chunks, and then one is reported as still having them.
  cluster_->Admin(purge + cluster_->KeyFlags());
  for (const Path& shard : bases) EXPECT_FALSE(exists(shard)) << shard;
  EXPECT_EQ(Counters().kept_base_bytes(), 0);
  ExpectAllFiles();
}

TEST_P(Deltas, APurgeWaitsRatherThanFillTheVolumeWithWholeChunks) {
  Begin();
  create_directory(*mount_ / "web");
  PutAndCommit("web/secret", first_);
  for (int night = 0; night < 12; ++night)
    PutAndCommit(std::to_string(night), Random(night).Edited(first_));
  cluster_->Ask({"snapshot", "create", "/web", "night"});
  Delete("web/secret");
  mount_->Remount();
  const auto set_capacity = [&](const char* capacity) {
    for (const char* node : {"node1", "node2", "node3"})
      cluster_->Ask({"node", "set", node, "--capacity", capacity});
  };
  set_capacity("7M");
  const Words purge =
      Words{"snapshot", "purge", "/web", "--match", "secret"} + cluster_->KeyFlags();
  EXPECT_THAT(cluster_->Ask(purge, 3)["problem"].get<std::string>(),
              testing::HasSubstr("would take about"));
  EXPECT_LT(Counters().data_shard_bytes(), 3 * kWholeBytes);
  const std::vector<Path> shards = AllShardFiles();
  cluster_->Ask(purge, 3);
  EXPECT_THAT(AllShardFiles(), testing::UnorderedElementsAreArray(shards));

  set_capacity("1G");
  Collect();
  EXPECT_EQ(Counters().kept_base_bytes(), 0);
  ExpectAllFiles();
}

TEST_P(Deltas, APurgeErasesTheBasesThatOnlyThePurgedFileNeeded) {
  Begin();
  create_directory(*mount_ / "web");
  PutAndCommit("earlier", first_);
  PutAndCommit("web/secret", second_);
  Delete("earlier");
  Collect();
  cluster_->Ask({"snapshot", "create", "/web", "night"});
  Delete("web/secret");
  mount_->Remount();
  EXPECT_EQ(cluster_->Ask(Words{"snapshot", "purge", "/web", "--match", "secret"} +
                          cluster_->KeyFlags())["erased"],
            true);
  EXPECT_LT(Counters().data_shard_bytes(), kWholeBytes / 20);
}

TEST_P(Deltas, AThoroughPurgeLeavesNoDeletedBase) {
  Begin();
  const std::vector<Path> bases = PutBoth();
  Delete("first");
  mount_->Remount();
  cluster_->Ask({"snapshot", "create", "/", "night"});
  cluster_->Ask(Words{"snapshot", "purge", "/", "--match", "first", "--thorough"} +
                cluster_->KeyFlags());
  for (const Path& shard : bases) EXPECT_FALSE(exists(shard)) << shard;
  EXPECT_EQ(Counters().kept_base_bytes(), 0);
  ExpectAllFiles();
}

}  // namespace
}  // namespace evenfs::test
