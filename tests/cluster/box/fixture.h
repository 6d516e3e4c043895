#pragma once

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A volume that `up` runs in the background, on the drives a, b and c.
class BoxFixture : public testing::Test {
 protected:
  ~BoxFixture() override { RunCommand(Evenfs({"down", "--force", mount_})); }

  std::string Up(const Words& flags = {}) {
    return MustRun(
        Evenfs(Words{"up", mount_, "--data", scratch_ / "data", "--code", "2+1", "--disk",
                     scratch_ / "a", "--disk", scratch_ / "b", "--disk", scratch_ / "c"} +
               flags));
  }
  void Down() { MustRun(Evenfs({"down", mount_})); }

  Words OnBox(const Words& verb) const { return Evenfs(verb + Words{mount_}); }
  nlohmann::json Ask(const Words& verb) const { return JsonOf(verb + Words{mount_}); }
  static void ExpectRefused(const Words& command, int exit_code, const std::string& reason) {
    const Outcome outcome = RunCommand(command);
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors, testing::HasSubstr(reason));
  }

  void Stock() {
    MakeSampleTree(mount_ / "tree");
    tree_ = DescribeTree(mount_ / "tree");
    MustRun(OnBox({"sync"}));
  }
  // Restarts the volume without these drives, and reads everything back.
  void ExpectWholeWithout(const Words& drives, const Words& flags = {}) {
    Down();
    for (const std::string& drive : drives) remove_all(scratch_ / drive);
    Up(flags);
    EXPECT_EQ(Difference(tree_, DescribeTree(mount_ / "tree")), "");
  }

  TempDirectory scratch_;
  const Path mount_ = scratch_.Make("mnt");
  TreeDescription tree_;
};

}  // namespace evenfs::test
