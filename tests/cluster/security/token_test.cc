// Making, showing and ending tokens, and the certificates behind them.

#include <fcntl.h>
#include <sys/stat.h>

#include <csignal>

#include "absl/strings/ascii.h"
#include "common/crypto/certificate.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;
using testing::Not;

class Tokens : public testing::Test {
 protected:
  Outcome StatusWith(const Words& flags) const {
    return RunCommand(Evenfs(Words{"status", "--server", cluster_.address()} + flags));
  }

  static bool IsTruncatedAway(const Path& file) { return RunCommand({"cat", file}).exit_code != 0; }

  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1"}, .tls = true}};
};

TEST_F(Tokens, RevokingOneCutsOffItsMountAndLosesNothing) {
  const Path token = cluster_.MakeToken({"--role", "mount", "--name", "laptop"});
  MountDaemon& mount = cluster_.Mount({}, token);
  WriteFile(mount / "before", "committed");
  mount.Sync();
  const Descriptor late = OpenFile(mount / "late", O_WRONLY | O_CREAT);
  Must(fsync(late.get()));
  cluster_.Ask({"token", "revoke", "laptop"});

  EXPECT_TRUE(write(late.get(), "x", 1) < 0 || fsync(late.get()) < 0);
  Eventually([&] { return IsTruncatedAway(mount / "before"); });
  EXPECT_THAT(mount.log(), HasSubstr("has been revoked"));
  mount.Kill();
  const MountDaemon& other = cluster_.Mount();
  EXPECT_EQ(ReadFile(other / "before"), "committed");
  EXPECT_EQ(ReadFile(other / "late"), "");
}

TEST_F(Tokens, AnotherTokenCommitsWhatARevokedMountHadAccepted) {
  MountDaemon& mount = cluster_.Mount({}, cluster_.MakeToken({"--role", "mount", "--name", "old"}));
  WriteFile(mount / "first", "takes the leases");
  mount.Sync();
  cluster_.KillNodes({0, 1});
  WriteFile(mount / "second", "only in the journal");
  cluster_.Ask({"token", "revoke", "old"});
  mount.Kill();
  cluster_.StartNodes({0, 1});
  const Path point = cluster_.scratch().Make("again");
  MountDaemon again(cluster_.address(), point, mount.directory(),
                    cluster_.Showing(cluster_.MakeToken({"--role", "mount"})));
  again.Start();
  again.Remount();
  EXPECT_EQ(ReadFile(again / "second"), "only in the journal");
}

TEST_F(Tokens, OneThatExpiresCutsOffItsMount) {
  WriteFile(cluster_.Mount() / "file", "content");
  MountDaemon& mount =
      cluster_.Mount({}, cluster_.MakeToken({"--role", "mount", "--expires", "10s"}));
  Eventually([&] { return IsTruncatedAway(mount / "file"); });
  EXPECT_THAT(mount.log(), HasSubstr("has expired"));
  mount.Kill();
}

TEST_F(Tokens, ARevokedNodeGoesDownAndComesBackWithAnother) {
  const Path token = cluster_.MakeToken({"--role", "node", "--name", "store4"});
  const Words serve = Evenfs({"serve", "node", "--data", cluster_.scratch() / "node4", "--listen",
                              "127.0.0.1:0", "--server", cluster_.address(), "--token-file"});
  const auto is_up = [&] { return cluster_.Status().nodes(3).up(); };
  Process node(serve + Words{token});
  node.AwaitLine("listening on ");
  Eventually(is_up);
  cluster_.Ask({"token", "revoke", "store4"});
  Eventually([&] { return !is_up(); });
  MustSucceed(node.Stop(SIGTERM));
  EXPECT_THAT(RunCommand(serve + Words{token}).errors, HasSubstr("has been revoked"));
  Process again(serve + Words{cluster_.MakeToken({"--role", "node"})});
  Eventually(is_up);
}

TEST_F(Tokens, AReadOnlyMountReadsAndChangesNothing) {
  WriteFile(cluster_.Mount() / "file", "content");
  MountDaemon& mount = cluster_.Mount({}, cluster_.MakeToken({"--role", "mount", "--read-only"}));
  EXPECT_EQ(ReadFile(mount / "file"), "content");
  EXPECT_EQ(ErrnoOf(unlink((mount / "file").c_str())), EROFS);
  MustRun({"mount", "-i", "-o", "remount,rw", mount.path()});
  EXPECT_EQ(ErrnoOf(unlink((mount / "file").c_str())), EROFS);
  EXPECT_EQ(ErrnoOf(mkdir((mount / "new").c_str(), 0700)), EROFS);
  mount.Unmount();
}

TEST_F(Tokens, AreListedWithoutTheirSecretsAndTheLastAdminStays) {
  const MountDaemon& mount = cluster_.Mount();
  create_directory(mount / "laptop");
  mount.Commit();
  const nlohmann::json made =
      cluster_.Ask({"token", "create", "--role", "Mount", "--name", "a b", "--read-only",
                    "--directory", "/laptop/", "--expires", "90d"});
  EXPECT_EQ(made["directory"], "/laptop");
  EXPECT_EQ(made["read_only"], true);
  const std::string listed = cluster_.Admin({"token", "list"}).output;
  EXPECT_THAT(listed, HasSubstr(made["id"].get<std::string>()));
  EXPECT_THAT(listed + cluster_.Ask({"token", "list"}).dump(), Not(HasSubstr(Token::kPrefix)));

  const std::string admin = TokenId(CredentialsIn(cluster_.admin_token())->public_key);
  const std::vector<std::pair<Words, std::string>> refusals = {
      {{"token", "revoke", admin}, "admin token"},
      {{"token", "revoke", "nobody"}, "nobody"},
      {{"token", "create", "--role", "mount", "--name", "a b"}, "a b"},
      {{"token", "create", "--role", "mount", "--directory", "/none"}, "none"},
      {{"token", "create", "--role", "node", "--read-only"}, "--role mount"},
      {{"token", "create", "--role", "server"}, "admin, node or mount"}};
  cluster_.ExpectRefusals(refusals);
  EXPECT_EQ(cluster_.Admin({"token", "list"}).output, listed);
}

TEST_F(Tokens, WorkAsEditorsSaveThemAndFromTheEnvironment) {
  const std::string token(absl::StripAsciiWhitespace(ReadFile(cluster_.admin_token())));
  const Path file = cluster_.scratch() / "saved";
  for (const std::string& text :
       {token, token + "\r\n", "\xef\xbb\xbf" + token + "\n\n", absl::AsciiStrToUpper(token)}) {
    WriteFile(file, text);
    EXPECT_EQ(StatusWith({"--token-file", file}).exit_code, 0);
  }
  MustRun(Words{"env", "EVENFS_TOKEN=" + token} +
          Evenfs({"status", "--server", cluster_.address()}));
}

TEST_F(Tokens, AWrongOrMissingOneGetsOneMessageAndChangesNothing) {
  const Cluster other({.nodes = 0, .tls = true});
  const Path cut = cluster_.scratch() / "cut";
  WriteFile(cut, ReadFile(cluster_.admin_token()).substr(0, 60));
  const Path revoked = cluster_.MakeToken({"--role", "admin", "--name", "gone"});
  cluster_.Ask({"token", "revoke", "gone"});
  const Path reader = cluster_.MakeToken({"--role", "mount", "--read-only"});
  const Path directory = cluster_.scratch() / "new";
  const Words node = {"serve",    "node",        "--data",   directory,
                      "--listen", "127.0.0.1:0", "--server", cluster_.address()};
  const Words mount = {"mount", cluster_.address(), cluster_.scratch().Make("mnt"), "--state",
                       directory};
  const auto expect_refused = [&](const Words& command, const std::string& reason) {
    const Outcome outcome = RunCommand(Evenfs(command));
    EXPECT_NE(outcome.exit_code, 0);
    EXPECT_THAT(outcome.errors, HasSubstr(reason)) << command[0];
    EXPECT_EQ(std::ranges::count(outcome.errors, '\n'), 1) << outcome;
    EXPECT_FALSE(exists(directory)) << outcome;
  };
  for (const Words& command : {node, mount, Words{"status", "--server", cluster_.address()}}) {
    expect_refused(command, "needs a token");
    expect_refused(command + Words{"--token-file", cut}, "cut short or mistyped");
    expect_refused(command + Words{"--token-file", other.admin_token()}, "is for another volume");
    expect_refused(command + Words{"--token-file", revoked}, "has been revoked");
  }
  expect_refused(node + Words{"--token-file", reader}, "this token's role is read-only mount");
  expect_refused(mount + cluster_.Showing(cluster_.MakeToken({"--role", "node"})), "role is node");
  EXPECT_THAT(StatusWith({"--insecure"}).errors, HasSubstr("give a token"));
  const Cluster open({.nodes = 0});
  expect_refused({"status", "--server", open.address(), "--token-file", reader},
                 "does not speak TLS");
}

TEST_F(Tokens, ALostAdminTokenIsReplacedAtTheServer) {
  const Path file = cluster_.server().directory() / "admin.token";
  remove(file);
  cluster_.server().Stop();
  cluster_.server().Start({"--new-admin-token"});
  MustRun(Evenfs({"token", "revoke", TokenId(CredentialsIn(cluster_.admin_token())->public_key),
                  "--server", cluster_.address(), "--token-file", file}));
  EXPECT_THAT(cluster_.Admin({"status"}).errors, HasSubstr("has been revoked"));
}

class Certificates : public StockedVolume {
 protected:
  // Returns the flags that bring it.
  Words MakeAuthority(const std::string& name, const Words& key_flags) const {
    const Path key = files_ / (name + ".key");
    const Path certificate = files_ / (name + ".pem");
    MustRun(Words{"openssl", "req", "-x509", "-nodes", "-subj", "/CN=" + name, "-keyout", key,
                  "-out", certificate, "-newkey"} +
            key_flags);
    return {"--ca-cert", certificate, "--ca-key", key};
  }

  TempDirectory files_;
};

TEST_F(Certificates, RenewThemselves) {
  Stock({.volume_flags = {"--certificate-lifetime", "10s"}, .tls = true});
  // Each renewal comes at half of a lifetime, so the first has run out after the third.
  const Path stored = cluster_->node(0).directory() / "clearance";
  for (int renewals = 0; renewals < 3; ++renewals) {
    const std::string before = ReadFile(stored);
    Eventually([&] { return ReadFile(stored) != before; });
  }
  mount_->Remount();
  ExpectEverythingReadsBack();
}

TEST_F(Certificates, MayComeFromTheOperatorsOwnAuthority) {
  for (const Words& kind :
       {Words{"rsa:2048"}, Words{"ed25519"}, Words{"ec", "-pkeyopt", "ec_paramgen_curve:P-256"}}) {
    const Words brought = MakeAuthority("own", kind) + Words{"--code", "1+1"};
    Cluster cluster({.nodes = 2, .volume_flags = brought, .tls = true});
    MountDaemon& mount = cluster.Mount();
    WriteFile(mount / "file", "content");
    mount.Remount();
    EXPECT_EQ(ReadFile(mount / "file"), "content");
    mount.Unmount();

    const Cluster sibling({.nodes = 0, .volume_flags = brought, .tls = true});
    EXPECT_THAT(RunCommand(Evenfs({"status", "--server", cluster.address(), "--token-file",
                                   sibling.admin_token()}))
                    .errors,
                HasSubstr("is for another volume"));
    cluster.server().Stop();
    const Words serve = {"serve",    "meta",           "--data", cluster.server().directory(),
                         "--listen", cluster.address()};
    EXPECT_THAT(RunCommand(Evenfs(serve + MakeAuthority("other", kind))).errors,
                HasSubstr("the volume has another authority"));
  }
}

}  // namespace
}  // namespace evenfs::test
