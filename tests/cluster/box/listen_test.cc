// `up --listen`, and the clients that back up to it.
#include <regex>

#include "tests/cluster/box/fixture.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

class Listening : public BoxFixture {
 protected:
  void Listen(const Words& flags = {}) {
    const std::string said = Up(Words{"--listen", "127.0.0.1:0"} + flags);
    std::smatch match;
    ASSERT_TRUE(std::regex_search(said, match, std::regex(R"(listening on (\S+)\.)"))) << said;
    address_ = match[1];
  }
  // Runs evenfs on the machine `name`, which has its own /etc/evenfs and sees no evenfs mount.
  Words OnClient(const std::string& name, const Words& verb,
                 const Path& input = "/dev/null") const {
    return Words{"env",
                 "EVENFS_CONFIG_DIR=" + (scratch_ / name).string(),
                 "unshare",
                 "--mount",
                 "sh",
                 "-c",
                 R"(umount --all --lazy --internal-only --types fuse.evenfs; exec "$@" <"$0")",
                 input} +
           Evenfs(verb);
  }
  Path Invite(const Words& arguments) {
    const Path file = scratch_ / (arguments[0] + ".txt");
    WriteFile(file, MustRun(OnBox(Words{"client", "add"} + arguments)));
    return file;
  }

  std::string address_;
};

TEST_F(Listening, AClientBacksUpRestoresAndSeesOnlyItsOwnStatus) {
  const Words key = {"--key-file", scratch_ / "key"};
  MustRun(Evenfs({"key", "create", scratch_ / "key"}));
  Listen(key);
  const Path home = scratch_ / "home # \"1\"";
  MakeSampleTree(home);
  WriteFile(scratch_.Make("[etc,x]") / "fstab", "abc");
  Invite({"other"});
  MustRun(OnClient("web", {"client", "setup", home, scratch_ / "[etc,x]"}, Invite({"web"})));
  for (const char* secret : {"backup.key", "backup.token"})
    EXPECT_EQ(StatOf(scratch_ / "web" / secret).st_mode & 077, 0);
  MustRun(OnClient("web", {"backup", "--config", scratch_ / "web/backup.conf"}));
  EXPECT_EQ(ReadFile(mount_ / "web/[etc,x]/fstab"), "abc");

  const auto status = nlohmann::json::parse(MustRun(OnClient("web", {"status", "--json"})));
  EXPECT_EQ(status["directory"], "/web");
  EXPECT_EQ(status["snapshot_count"], 1);
  ASSERT_EQ(status["backups"].size(), 1);
  EXPECT_EQ(status["backups"][0]["expect_seconds"], 26 * 3600);
  MustRun(OnClient("web",
                   {"restore", "/.snapshots/by-date/latest" / home.filename(), scratch_ / "back"}));
  EXPECT_EQ(Difference(DescribeTree(home), DescribeTree(scratch_ / "back")), "");
  MustRun(OnClient("web", {"verify"}));
  ExpectRefused(OnClient("web", {"restore", "/other", scratch_ / "theft"}), 1, "lies outside /web");
  ExpectRefused(OnClient("web", {"gc"}), 1, "this needs the role admin");

  const Path renewed = Invite({"web", "--renew"});
  ExpectRefused(OnClient("web", {"status"}), 1, "has been revoked");
  ExpectRefused(OnClient("web", {"client", "setup", home}, renewed), 1, "add --force");
  MustRun(OnClient("web", {"client", "setup", "--renew"}, renewed));
  EXPECT_THAT(MustRun(OnClient("web", {"snapshot", "list"})), HasSubstr("/web"));
}

TEST_F(Listening, BadNamesAndInvitationsChangeNothing) {
  Up();
  ExpectRefused(OnBox({"client", "add", "web"}), 1, "--listen");
  Down();
  Listen();
  const std::string invitation = ReadFile(Invite({"web"}));
  create_directory(mount_ / "photos");
  MustRun(OnBox({"sync"}));
  const nlohmann::json tokens = Ask({"token", "list"});
  for (const char* name : {"web", "WEB", "photos"})
    ExpectRefused(OnBox({"client", "add", name}), 1, "is taken");
  for (const std::string& name :
       Words{"a/b", "..", ".snapshots", "a b", "\xff", "$(x)", std::string(64, 'x')})
    ExpectRefused(OnBox({"client", "add", name}), 2, "not a plain name");
  ExpectRefused(OnBox({"client", "add", "new", "--renew"}), 1, "there is no client new");
  ExpectRefused(OnBox({"client", "add", "new", "--keep-daily", "0"}), 2, "would keep no snapshot");
  EXPECT_EQ(Ask({"token", "list"}), tokens);
  EXPECT_EQ(Ask({"policy", "list"})["policies"].size(), 1);
  EXPECT_EQ(DescribeTree(mount_).size(), 2);

  const Path file = scratch_ / "pasted";
  const Words setup = {"client", "setup", scratch_.Make("home")};
  WriteFile(file, invitation.substr(0, invitation.size() - 5));
  ExpectRefused(OnClient("web", setup, file), 1, "cut short");
  ExpectRefused(OnClient("web", setup), 1, "no invitation");
  const std::string wrapped = std::string(invitation).insert(invitation.size() - 40, "\n");
  WriteFile(file, "\xef\xbb\xbf\r\n" + std::regex_replace(wrapped, std::regex("\n"), " \r\n"));
  ExpectRefused(OnClient("web", setup + Words{scratch_ / "missing"}, file), 1, "missing");
  EXPECT_FALSE(exists(scratch_ / "web"));
  MustRun(OnClient("web", setup, file));
}

TEST_F(Listening, AnExistingVolumeGrowsOntoAnotherMachineAndIsRecovered) {
  Up();
  Stock();
  Down();
  Listen();
  WriteFile(scratch_ / "node.token", MustRun(OnBox({"token", "create", "--role", "node"})));
  Process node(Evenfs({"serve", "node", "--data", scratch_ / "far", "--listen", "127.0.0.1:0",
                       "--server", address_, "--token-file", scratch_ / "node.token"}));
  node.AwaitLine("listening on");
  Ask({"pool", "set", "default", "--code", "2+2"});
  EXPECT_GT(Ask({"status"})["nodes"][3]["stored_bytes"], 0);
  ExpectRefused(Evenfs({"status", "--server", address_, "--insecure"}), 1, "give a token");

  copy_file(scratch_ / "data/meta/admin.token", scratch_ / "admin.token");
  Down();
  EXPECT_THAT(Up(), HasSubstr("because --listen was not given"));
  Down();
  remove_all(scratch_ / "data");
  EXPECT_EQ(RunCommand(Evenfs({"recover", "--data", scratch_ / "data", "--token-file",
                               scratch_ / "admin.token", "--disk", scratch_ / "a", scratch_ / "b",
                               scratch_ / "c"}))
                .exit_code,
            3);
  const Outcome opened =
      RunCommand(Evenfs({"up", mount_, "--data", scratch_ / "data", "--listen", "127.0.0.1:0"}));
  EXPECT_THAT(opened.errors, testing::Not(HasSubstr("far")));
  EXPECT_EQ(Difference(tree_, DescribeTree(mount_ / "tree")), "");
}

TEST(LentToken, ServesRootAndOthersAreToldThatTheyLackOne) {
  Cluster cluster({.nodes = 2, .volume_flags = {"--code", "1+1"}, .tls = true});
  const MountDaemon& mount = cluster.Mount({"-o", "allow_other"});
  permissions(cluster.scratch().path(), std::filesystem::perms(0755));
  for (const char* name : {"a", "b", "c"}) JsonOf({"snapshot", "create", mount.path(), name});
  EXPECT_EQ(JsonOf({"status", mount.path()})["snapshot_count"], 3);

  const Path program = cluster.scratch() / "evenfs";
  copy_file(Evenfs({})[0], program);
  const Outcome refused = RunCommand({"setpriv", "--reuid", "1000", "--regid", "1000",
                                      "--clear-groups", program, "status", mount.path()});
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_THAT(refused.errors, testing::StartsWith("evenfs: this needs a token"));

  const MountDaemon& admin = cluster.Mount({}, cluster.admin_token());
  cluster.Ask({"snapshot", "lock", "c", "--lock-for", "1d"});
  cluster.ExpectRefusals({{{"snapshot", "delete", "a", "c"}, "nothing was deleted"},
                          {{"snapshot", "delete", "a", "d"}, "'d'"}});
  EXPECT_EQ(JsonOf({"snapshot", "delete", "a", "b", admin.path()})["deleted"].size(), 2);
  EXPECT_EQ(JsonOf({"snapshot", "list", admin.path()})["snapshots"].size(), 1);
}

}  // namespace
}  // namespace evenfs::test
