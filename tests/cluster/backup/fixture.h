#pragma once

#include <nlohmann/json.hpp>

#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A small cluster, and a directory to back up.
class BackupFixture : public testing::Test {
 protected:
  explicit BackupFixture(const ClusterOptions& options = {.nodes = 3,
                                                          .volume_flags = Words{"--code", "2+1"} +
                                                                          WithoutMaintenance()})
      : cluster_(options) {}

  // The command line of a verb that reaches the volume by its address.
  Words Command(const std::string& verb, const Words& arguments) const {
    return Evenfs(Words{verb, "--server", cluster_.address()} +
                  cluster_.Showing(cluster_.admin_token()) + cluster_.KeyFlags() + arguments);
  }
  Outcome Try(const std::string& verb, const Words& arguments) const {
    return RunCommand(Command(verb, arguments));
  }
  nlohmann::json Run(const std::string& verb, const Words& arguments, int exit_code = 0) const {
    const Outcome outcome = Try(verb, Words{"--json"} + arguments);
    if (outcome.exit_code != exit_code) Must(absl::InternalError(testing::PrintToString(outcome)));
    return nlohmann::json::parse(outcome.output);
  }
  nlohmann::json BackUp(const Words& flags = {}, int exit_code = 0) const {
    return Run("backup", Words{source_, "/dest"} + flags, exit_code);
  }

  // Restores a path of the volume into a new directory, and returns that.
  Path Restored(const std::string& path) {
    const Path target = local_ / fmt::format("restored{}", ++restores_);
    Run("restore", {path, target});
    return target;
  }
  void ExpectExactCopy(const std::string& path = "/dest/source") {
    EXPECT_EQ(Difference(DescribeTree(source_), DescribeTree(Restored(path))), "");
  }
  static void ExpectFailure(const Outcome& outcome, int exit_code, const std::string& text) {
    EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
    EXPECT_THAT(outcome.errors, testing::HasSubstr(text));
  }
  // Returns a summary's counts of new, changed, unchanged and deleted files.
  static std::string CountsIn(const nlohmann::json& summary) {
    return fmt::format("{} {} {} {}", summary["new_files"].dump(), summary["changed_files"].dump(),
                       summary["unchanged_files"].dump(), summary["deleted_files"].dump());
  }
  // Runs the command as a user without privileges, who may still reach the program.
  Words AsUser(Words command) const {
    const Path program = local_ / "evenfs";
    if (!exists(program)) copy_file(command[0], program);
    command[0] = program;
    return Words{"setpriv", "--reuid", "1000", "--regid", "1000", "--clear-groups"} + command;
  }

  Cluster cluster_;
  TempDirectory local_;
  const Path source_ = local_.Make("source");
  int restores_ = 0;
};

}  // namespace evenfs::test
