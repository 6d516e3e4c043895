#include <nlohmann/json.hpp>

#include "server/store/metadata.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::Contains;

class Fsck : public testing::Test {
 protected:
  Fsck() {
    WriteFile(mount_ / kOddName, content_);
    mount_.Sync();
  }

  // Each as "KIND SUBJECT".
  std::vector<std::string> Findings(const Words& flags = {}) {
    const Outcome outcome = cluster_.Admin(Words{"fsck", "--json"} + flags);
    const auto report = nlohmann::json::parse(outcome.output);
    std::vector<std::string> findings;
    for (const auto& finding : report["findings"]) {
      EXPECT_NE(finding["remedy"], "");
      findings.push_back(finding["kind"].get<std::string>() + " " +
                         finding["subject"].get<std::string>());
    }
    EXPECT_EQ(outcome.exit_code, findings.empty() ? 0 : 3);
    return findings;
  }

  static constexpr const char* kOddName = "new\nline \xff\x1b[2J";
  static constexpr const char* kOddPath = "/new\\x0aline \\xff\\x1b[2J";
  const std::string content_ = Random().Bytes(3 << 20);
  Cluster cluster_{{.volume_flags = WithoutMaintenance()}};
  MountDaemon& mount_ = cluster_.Mount();
};

TEST_F(Fsck, FindsNothingInAHealthyVolumeAndSaysWhenANodeIsDown) {
  MakeSampleTree(mount_ / "tree");
  mount_.Sync();
  EXPECT_THAT(Findings({"--deep"}), testing::IsEmpty());
  EXPECT_THAT(MustRun(Evenfs({"fsck", mount_ / kOddName})), testing::HasSubstr("clean"));
  cluster_.KillNodes({3});
  EXPECT_THAT(Findings(), testing::ElementsAre("node node4"));
}

TEST_F(Fsck, NamesTheFilesThatDamageAffectsAndItsRemedyWorks) {
  for (const Path& shard : cluster_.ShardFiles(0)) WriteAt(shard, file_size(shard) / 2, "rot");
  EXPECT_THAT(Findings(), testing::IsEmpty());
  EXPECT_THAT(Findings({"--deep"}), testing::ElementsAre("shard node1"));
  cluster_.Ask({"repair"});
  EXPECT_THAT(Findings({"--deep"}), testing::IsEmpty());

  for (const Path& shard : cluster_.ShardFiles(0)) remove(shard);
  for (const Path& shard : cluster_.ShardFiles(1)) remove(shard);
  for (const Path& shard : cluster_.ShardFiles(2)) resize_file(shard, file_size(shard) - 1);
  EXPECT_THAT(Findings(), Contains(std::string("lost ") + kOddPath));
  EXPECT_THAT(cluster_.Admin({"fsck"}).output, testing::HasSubstr(kOddPath));
  WriteFile(mount_ / kOddName, content_);
  mount_.Remount();
  EXPECT_THAT(Findings({"--deep"}), testing::IsEmpty());
  EXPECT_EQ(Digest(ReadFile(mount_ / kOddName)), Digest(content_));
}

TEST_F(Fsck, NoticesAnyKindOfRecordGoingMissingOrMiscounting) {
  mount_.Unmount();
  // Replaces the last record under `prefix` behind the server's back, and returns what it was.
  // Where there is none, it writes the key of the time before.
  std::string key;
  const auto replace = [&](const std::string& prefix, const auto& change) {
    cluster_.server().Stop();
    std::string value;
    {
      const auto database =
          Must(server::Database::Open(cluster_.server().directory() / "store", false));
      Must(database->Snapshot()->Scan(prefix, "",
                                      [&](std::string_view found, std::string_view bytes) {
                                        key = found;
                                        value = bytes;
                                        return true;
                                      }));
      pb::CommitRecord record;
      record.add_mutations()->set_key(key);
      if (const std::optional<std::string> changed = change(value)) {
        record.mutable_mutations(0)->set_value(*changed);
      }
      Must(database->Apply(record));
    }
    cluster_.server().Start();
    return value;
  };
  for (const char* prefix : {"i", "e", "p", "r", "h", "F", "c", "u", "s", "k"}) {
    const std::string value = replace(prefix, [](const auto&) { return std::nullopt; });
    EXPECT_THAT(Findings(), testing::Not(testing::IsEmpty())) << prefix;
    replace("z", [&](const auto&) { return std::optional(value); });
  }
  EXPECT_THAT(Findings(), testing::IsEmpty());
  replace("u", [](const std::string& value) {
    auto uses = Must(server::ParseRecord<pb::ChunkReferenceCounts>("", value));
    ++*std::ranges::max_element(*uses.mutable_reference_counts());
    return uses.SerializeAsString();
  });
  EXPECT_THAT(Findings(), testing::ElementsAre(testing::StartsWith("refcount chunk")));
}

}  // namespace
}  // namespace evenfs::test
