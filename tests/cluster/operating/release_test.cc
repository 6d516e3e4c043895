// What earlier versions stored, as tests/releases/make keeps it, still opens whole.

#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

void ExpectOpens(const Path& archive, const std::string& volume, bool recovered) {
  SCOPED_TRACE(fmt::format("{} {} {}", archive.string(), volume, recovered));
  const TempDirectory scratch;
  MustRun({"tar", "--extract", "--xattrs", "--xattrs-include=*", "--numeric-owner", "--file",
           archive, "--directory", scratch.path()});
  const Path mount = scratch.Make("mnt");
  const Path data = scratch / volume;
  const Words key = volume == "plain" ? Words() : Words{"--key-file", scratch / "key"};
  if (recovered) {
    Words recover = {"recover", "--data", scratch / "recovered"};
    for (const Path node : std::filesystem::directory_iterator(data / "nodes"))
      recover = recover + Words{"--disk", node};
    MustRun(Evenfs(recover + key));
  }
  MustRun(Evenfs(Words{"up", mount, "--data", recovered ? scratch / "recovered" : data} + key));
  const auto expect_same = [&](const char* expected, const char* actual) {
    EXPECT_EQ(
        Difference(DescribeTree(scratch / "expected" / expected), DescribeTree(mount / actual)),
        "");
  };
  expect_same("committed", "committed");
  expect_same("committed", ".snapshots/first");
  if (!recovered) expect_same("journal", "journal");
  EXPECT_THAT(RunCommand(Evenfs({"snapshot", "delete", "first", mount})).errors,
              testing::HasSubstr("locked"));
  EXPECT_THAT(MustRun(Evenfs({"quota", "list", mount})), testing::HasSubstr("/committed"));
  MustRun(Evenfs({"fsck", "--deep", mount}));
  MustRun(Evenfs({"down", mount}));
}

TEST(Releases, EachStoredVolumeAndJournalOpensWholeAndCanBeRecovered) {
  int archives = 0;
  for (const Path each :
       std::filesystem::directory_iterator(Path(__FILE__).parent_path() / "../../releases")) {
    if (each.extension() != ".xz") continue;
    ++archives;
    for (const char* volume : {"plain", "encrypted"}) {
      for (const bool recovered : {false, true}) ExpectOpens(each, volume, recovered);
    }
  }
  EXPECT_GT(archives, 0);
}

}  // namespace
}  // namespace evenfs::test
