#include "tests/cluster/copies/fixture.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;

class Verifying : public EitherCopyFixture {
 protected:
  void SetUp() override { source_.emplace(Small("2+1", 3, GetParam())); }
  nlohmann::json Verify(const Words& arguments = {}, int exit_code = 0) const {
    return source_->Ask(Words{"verify"} + arguments + source_->KeyFlags(), exit_code);
  }
};
INSTANTIATE_TEST_SUITE_P(, Verifying, testing::Bool(), NameOfSource);

TEST_P(Verifying, ReadsEachChunkOnceAndSamplesCoverTheWhole) {
  const std::string text = Random().Text(6 * kMiB);
  WriteFile(data_ / "file", text);
  WriteFile(data_ / "copy", text);
  BackUp("monday");
  WriteFile(data_ / "file", Random(1).Edited(text));
  BackUp("tuesday");
  EXPECT_EQ(source_->Ask({"status"})["last_verify_time"], 0);
  const uint64_t chunks = source_->Status().counters().chunks();
  EXPECT_EQ(Verify()["checked_chunks"], chunks);
  EXPECT_GT(source_->Ask({"status"})["last_verify_time"], 0);
  EXPECT_EQ(Verify({"/web"})["checked_chunks"], chunks);
  EXPECT_EQ(Verify({"/web/data/file"})["checked_chunks"], chunks);
  EXPECT_EQ(Verify({"/.snapshots/monday"})["checked_bytes"], text.size());
  uint64_t sampled = 0;
  for (int run = 0; run < 4; ++run) {
    const uint64_t part = Verify({"--sample", "25%"})["checked_chunks"];
    EXPECT_LT(part, chunks);
    sampled += part;
  }
  EXPECT_EQ(sampled, chunks);
  source_->ExpectRefusals({{{"verify", "--sample", "0"}, "percentage"},
                           {Words{"verify", "/none"} + source_->KeyFlags(), "/none"}});
  if (GetParam()) source_->ExpectRefusals({{{"verify"}, "--key-file"}});
}

TEST_P(Verifying, FindsAForgedChunkAndHasItRepaired) {
  WriteFile(data_ / "file", Random().Bytes(2 * kMiB));
  BackUp("monday");
  const pb::GetStatusResponse before = source_->Status();
  // One of the two nodes has a data shard.
  for (int node = 0;
       node < 2 && source_->Admin(Words{"verify"} + source_->KeyFlags()).exit_code == 0; ++node) {
    const Path shard = source_->ShardFiles(node).at(0);
    const std::string sound = ReadFile(shard);
    ForgeAt(shard, sound.size() / 2);
    source_->Ask({"scrub"});
    if (source_->Admin(Words{"verify"} + source_->KeyFlags()).exit_code == 0)
      WriteFile(shard, sound);
  }
  EXPECT_GT(source_->Status().counters().damage_found(), before.counters().damage_found());
  source_->Ask({"repair"});
  EXPECT_TRUE(Verify()["findings"].empty());
  ExpectTrueCopies(*source_, source_->KeyFlags());
}

TEST_P(Verifying, ListsWhatIsLostAndANewBackupHealsIt) {
  WriteFile(data_ / "victim", Random(1).Bytes(kMiB));
  BackUp("monday");
  for (int node = 0; node < 3; ++node) {
    for (const Path& shard : source_->ShardFiles(node)) {
      for (const uint64_t part : {3, 5}) ForgeAt(shard, file_size(shard) * (part + node) / 10);
    }
  }
  for (int node = 0; node < 3; ++node) {
    for (const Path& shard : source_->ShardFiles(node)) ForgeAt(shard, file_size(shard) - 5000);
  }
  WriteFile(data_ / "other", Random(2).Bytes(kMiB));
  BackUp("tuesday");
  const nlohmann::json found = Verify({}, 3);
  EXPECT_THAT(found["snapshots"], ElementsAre("monday", "tuesday"));
  EXPECT_THAT(found["files"],
              testing::UnorderedElementsAre("/web/data/victim", "/.snapshots/monday/data/victim",
                                            "/.snapshots/tuesday/data/victim"));
  EXPECT_GT(source_->Ask({"status"}, 3)["verifications"][0]["unreadable_chunks"], 0);
  BackUp("wednesday");
  source_->Admin({"repair"});
  EXPECT_EQ(Verify()["unreadable_chunks"], 0);
  ExpectTrueCopies(*source_, source_->KeyFlags());
}

TEST_P(Verifying, NodesThatAreDownAreNotTakenForDamage) {
  WriteFile(data_ / "file", Random().Bytes(2 * kMiB));
  BackUp("monday");
  source_->KillNodes({0, 1});
  EXPECT_GT(Verify({"--timeout", "2s"}, 3)["unreadable_chunks"], 0);
  source_->StartNodes({0, 1});
  source_->AwaitHealth("healthy");
  EXPECT_TRUE(Verify()["findings"].empty());
}

}  // namespace
}  // namespace evenfs::test
