#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Simulation : public testing::Test {
 protected:
  // Two backups, of which the second has a block changed in every fifth file.
  Simulation() {
    Random random;
    for (int i = 0; i < 300; ++i) {
      std::string content = random.Bytes(4096 * (4 + random.Below(20)));
      WriteFile(first_ / std::to_string(1000 + i), content);
      if (i % 5 == 0) content.replace(4096, 4096, random.Bytes(4096));
      WriteFile(second_ / std::to_string(1000 + i), content);
    }
  }

  TempDirectory scratch_;
  const Path first_ = scratch_.Make("first");
  const Path second_ = scratch_.Make("second");
  const Words published_ = {"simulate", "--code",        "10+4", "--chunking",
                            "fixed:4K", "--compression", "none"};
};

TEST_F(Simulation, ComparesThePoliciesAndDrawsThem) {
  const nlohmann::json equal =
      JsonOf(published_ + Words{"--nodes", "16", "--svg", scratch_ / "gaps.svg", first_, second_});
  EXPECT_EQ(equal["files"], 600);
  EXPECT_EQ(equal["deduplicated_bytes"], equal["logical_bytes"].get<int>() / 2 + 60 * 4096);
  EXPECT_GT(equal["policies"]["edp"]["even_share"], 0.95);
  EXPECT_GT(equal["policies"]["adaptive"]["even_share"], 0.95);
  EXPECT_LT(equal["policies"]["baseline"]["even_share"], 0.7);
  EXPECT_THAT(ReadFile(scratch_ / "gaps.svg"),
              testing::AllOf(HasSubstr(">adaptive</text>"), testing::EndsWith("</svg>\n")));

  const nlohmann::json mixed = JsonOf(
      published_ + Words{"--links", "5x10Mbit, 6 X 100mbit,5x1Gbit", first_, second_})["policies"];
  EXPECT_LT(mixed["cedp"]["file_seconds"], mixed["baseline"]["file_seconds"]);
  EXPECT_EQ(mixed["baseline"]["mean_file_change"], 0);
  EXPECT_LT(mixed["cedp"]["mean_file_change"], 0);
  EXPECT_LT(mixed["adaptive"]["file_seconds"], mixed["baseline"]["file_seconds"].get<double>() / 4);
}

TEST_F(Simulation, ATarballGivesWhatItsDirectoryDoesAndASeedRepeats) {
  const Path tarball = scratch_ / "first.tar.gz";
  MustRun({"tar", "--sort=name", "-czf", tarball, "-C", first_, "."});
  const Words command = Evenfs({"simulate", "--nodes", "9", "--links", "1Mbit..120Mbit"});
  const std::string text = MustRun(command + Words{first_});
  EXPECT_EQ(MustRun(command + Words{tarball}), text);
  EXPECT_NE(MustRun(command + Words{first_, "--seed", "2"}), text);
  EXPECT_EQ(JsonOf({"simulate", "--whole", tarball})["files"], 1);
}

TEST_F(Simulation, RefusesBadInput) {
  const Path torn = scratch_ / "torn.tar";
  MustRun({"tar", "-cf", torn, "-C", first_, "."});
  resize_file(torn, 10'000);
  for (const auto& [flags, exit_code, cause] : std::vector<std::tuple<Words, int, std::string>>{
           {{}, 2, "at least one"},
           {{first_, "--nodes", "5"}, 2, "needs 6 nodes"},
           {{first_, "--nodes", "8", "--links", "7x1Mbit"}, 2, "lists 7 nodes"},
           {{first_, "--links", "4000000000x1Mbit"}, 2, "at most"},
           {{first_, "--links", "fast"}, 2, "--links"},
           {{first_, "--links", "0x1Mbit"}, 2, "--links"},
           {{first_, "--client", "0Mbit"}, 2, "--client"},
           {{first_, "--placement", "edp,best"}, 2, "'best'"},
           {{first_, "--capacities", "1M"}, 1, "fills up"},
           {{first_, "--capacities", "0"}, 2, "--capacities"},
           {{first_, "--min-size", "1G"}, 1, "nothing to place"},
           {{first_, "--svg", scratch_ / "no/gaps.svg"}, 1, "cannot write"},
           {{first_ / "1000"}, 1, "--whole"},
           {{torn}, 1, "torn.tar"},
           {{scratch_ / "absent"}, 1, "No such file"}}) {
    const Outcome outcome = RunCommand(Evenfs(Words{"simulate"} + flags));
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors, HasSubstr(cause));
  }
}

}  // namespace
}  // namespace evenfs::test
