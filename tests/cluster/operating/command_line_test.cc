// Configuration files, suggestions, colour, and what systemd expects.

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <csignal>

#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class CommandLine : public testing::Test {
 protected:
  Outcome UpWith(const std::string& settings, const Words& flags = {}) {
    WriteFile(config_, settings);
    return RunCommand(Evenfs(Words{"up", "--config", config_} + flags));
  }

  TempDirectory scratch_;
  Path mount_point_ = scratch_.Make("my mount");
  Path data_ = scratch_ / "data #1";
  Path config_ = scratch_ / "up.conf";
};

TEST_F(CommandLine, AFileStandsInForAnyFlagAndTheCommandLineWins) {
  const Outcome outcome = UpWith(
      fmt::format("\xef\xbb\xbf# A comment\r\n\r\n MountPoint = {0}\t# One\r\ndata=\"{1}\" # "
                  "\"Two\"\r\ncode = 4+2\r\n"
                  "disk = {2}/a\r\ndisk = {2}/b\r\n--GC_delay = 1h\r\nforeground = No\r\no = ro",
                  mount_point_.string(), data_.string(), scratch_.path().string()),
      {"--code", "1+1"});
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_THAT(MustRun(Evenfs({"status", mount_point_})), HasSubstr("code 1+1"));
  EXPECT_TRUE(exists(scratch_ / "b/shards") && exists(data_ / "meta"));
  EXPECT_EQ(ErrnoOf(mkdir((mount_point_ / "d").c_str(), 0700)), EROFS);
  WriteFile(config_, "mountpoint = /nowhere");
  MustRun(Evenfs({"down", mount_point_, "--config=" + config_.string()}));
}

TEST_F(CommandLine, AFileThatWasPastedFromAWebPageNamesTheSameDirectories) {
  const Outcome outcome =
      UpWith(fmt::format("\u00a0code\u00a0=\u202f1+1\u200b\ndisk =\u00a0{0}/a\u00a0\u00a0# One\n"
                         "disk =\xa0{0}/b\u00a0\n\u00a0\n",
                         scratch_.path().string()),
             {mount_point_, "--data", data_});
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_TRUE(exists(scratch_ / "a/shards") && exists(scratch_ / "b/shards"));
  MustRun(Evenfs({"down", mount_point_}));
}

TEST_F(CommandLine, HelpIsGroupedByTaskAndExplainsAnyCommand) {
  const std::string help = MustRun(Evenfs({"help"}));
  EXPECT_EQ(help, MustRun(Evenfs({"--help"})));
  EXPECT_THAT(help,
              testing::AllOf(HasSubstr("\nSet up:\n  up "), HasSubstr("\nCheck:\n  status ")));
  EXPECT_EQ(MustRun(Evenfs({"help", "node", "add"})), MustRun(Evenfs({"node", "add", "--help"})));
  const Outcome unknown = RunCommand(Evenfs({"help", "bakcup"}));
  EXPECT_EQ(unknown.exit_code, 2);
  EXPECT_THAT(unknown.errors, HasSubstr("did you mean 'backup'?"));
}

TEST_F(CommandLine, ABadFileOrWordIsRefusedWithTheCause) {
  for (const auto& [settings, reason] :
       std::map<std::string, std::string>{{"dsik = a", "did you mean 'disk'?"},
                                          {"code", "needs a value"},
                                          {"code =", "needs a value"},
                                          {"disk = /my\u00a0disk", "no-break"},
                                          {"disk = \u201c/disk\u201d", "typographic quotes"},
                                          {"foreground = perhaps", "yes or no"},
                                          {"code = 1+1\ncode = 2+1", "--code"},
                                          {"config = other", "not a setting"}}) {
    const Outcome outcome = UpWith(settings, {mount_point_, "--data", data_});
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_THAT(outcome.errors, HasSubstr(reason));
  }
  EXPECT_FALSE(exists(data_));
  EXPECT_THAT(RunCommand(Evenfs({"statsu"})).errors, HasSubstr("did you mean 'status'?"));
  EXPECT_THAT(RunCommand(Evenfs({"node", "Lst"})).errors, HasSubstr("did you mean 'list'?"));
  EXPECT_THAT(RunCommand(Evenfs({"gc", "--dryrun"})).errors,
              HasSubstr("did you mean '--dry-run'?"));
  EXPECT_THAT(RunCommand(Evenfs({"frobnicate"})).errors, testing::Not(HasSubstr("did you mean")));
}

TEST_F(CommandLine, ColourIsOnlyForATerminalThatWantsIt) {
  MustRun(Evenfs({"up", mount_point_, "--data", data_}));
  const std::string status =
      fmt::format("'{}' status '{}'", Evenfs({}).back(), mount_point_.string());
  const auto on_terminal = [](const std::string& line) {
    return MustRun({"script", "-qec", line, "/dev/null"});
  };
  EXPECT_THAT(on_terminal("NO_COLOR= " + status), HasSubstr("\033[1;32mhealthy"));
  EXPECT_THAT(on_terminal("NO_COLOR=1 " + status) + MustRun({"sh", "-c", status}),
              testing::Not(HasSubstr("\033")));
  MustRun(Evenfs({"down", mount_point_}));
}

TEST_F(CommandLine, SystemdHearsOfReadinessAndAStopWaitsForTheLastCommit) {
  const Descriptor systemd(Must(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
  sockaddr_un address{.sun_family = AF_UNIX};
  const std::string path = scratch_ / "notify";
  path.copy(std::data(address.sun_path), sizeof address.sun_path - 1);
  Must(bind(systemd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address));
  Process up(Words{"env", "NOTIFY_SOCKET=" + path} +
             Evenfs({"up", mount_point_, "--data", data_, "--foreground"}));
  std::string heard(7, ' ');
  Eventually([&] { return recv(systemd.get(), heard.data(), heard.size(), MSG_DONTWAIT) > 0; });
  EXPECT_EQ(heard, "READY=1");

  WriteFile(mount_point_ / "file", "last");
  EXPECT_EQ(up.Stop(SIGTERM).exit_code, 0);
  remove_all(data_ / "mount/journal");
  MustRun(Evenfs({"up", mount_point_, "--data", data_}));
  EXPECT_EQ(ReadFile(mount_point_ / "file"), "last");
  MustRun(Evenfs({"down", mount_point_}));
}

}  // namespace
}  // namespace evenfs::test
