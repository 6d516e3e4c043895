// The status page, the metrics and the health check, through the programs that use them.

#include <regex>

#include "tests/cluster/failover/replicated.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;

constexpr const char* kMarkup = "<script>document.title='\"x'";

// The body, and then the status.
std::string Fetch(const std::string& url, const Words& flags = {}) {
  return MustRun(Words{"curl", "--silent", "--noproxy", "*", "--write-out", "%{http_code}", url} +
                 flags);
}

std::string SiteOf(const Daemon& daemon) {
  const std::string log = daemon.log();
  std::smatch found;
  if (!std::regex_search(log, found, std::regex("status page is at (\\S+)")))
    throw std::runtime_error(log);
  return found[1];
}

class Http : public HistoryFixture {
 protected:
  std::string CheckedMetrics(const Daemon& daemon) const {
    const Path file = cluster_->scratch() / "metrics";
    EXPECT_EQ(Fetch(SiteOf(daemon) + "/metrics", {"--output", file}), "200");
    MustRun({"sh", "-c", R"(promtool check metrics <"$0")", file});
    return ReadFile(file);
  }

  // The document as Chromium has made it. It can reach nothing but the page.
  std::string Render() {
    return MustRun({"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server",
                    "--disable-background-networking",
                    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                    "--user-data-dir=" + (cluster_->scratch() / "chromium").string(), "--dump-dom",
                    SiteOf(cluster_->server())});
  }
};

TEST_F(Http, ThePageAndTheMetricsFollowHealthAndKeepNamesAsText) {
  Begin({.volume_flags = {"--http", "0"}});
  const MountDaemon& mount = cluster_->Mount({"--http", ":0"});
  const Daemon& node = cluster_->AddNode({"--http", "localhost:0", "--name", kMarkup});
  WriteFile(mount / "file", Random().Bytes(1'234'567));
  Take(mount.path(), kMarkup);
  const std::string site = SiteOf(cluster_->server());
  EXPECT_THAT(Fetch(site + "/healthz"), AllOf(HasSubstr("is healthy"), testing::EndsWith("200")));
  const std::string page = Render();
  EXPECT_THAT(page, AllOf(HasSubstr("<h1>The volume is healthy"), Not(HasSubstr("<script")),
                          ContainsRegex("Nodes.*&lt;script&gt;.*Snapshots.*&lt;script&gt;")));
  EXPECT_THAT(
      CheckedMetrics(cluster_->server()),
      AllOf(HasSubstr("evenfs_health{state=\"healthy\"} 1"), HasSubstr("evenfs_snapshots 1"),
            HasSubstr("evenfs_logical_bytes 2469134"), HasSubstr(R"(title='\"x'"} 1)"),
            ContainsRegex("evenfs_node_received_bytes_total[^ ]* [1-9]"),
            ContainsRegex("\nevenfs_last_write_timestamp_seconds [1-9]")));
  EXPECT_THAT(CheckedMetrics(mount),
              ContainsRegex("\nevenfs_journal_committed_bytes_total 1[0-9]{6}"));
  EXPECT_THAT(CheckedMetrics(node), ContainsRegex("\nevenfs_disk_free_bytes [1-9]"));

  cluster_->KillNodes({0});
  cluster_->AwaitHealth("degraded");
  EXPECT_THAT(Fetch(site + "/healthz"), AllOf(HasSubstr("is degraded"), testing::EndsWith("503")));
  EXPECT_THAT(Render(), AllOf(HasSubstr("<h1>The volume is degraded"), HasSubstr(">down</td>")));
  EXPECT_THAT(CheckedMetrics(cluster_->server()), HasSubstr("evenfs_health{state=\"degraded\"} 1"));
}

TEST_F(Http, AnOverdueBackupShowsOnThePageAndInTheMetrics) {
  Begin({.volume_flags = {"--http", "0"}});
  const Path directory = *mount_ / "<b>";
  create_directory(directory);
  WriteFile(directory / "file", Random().Bytes(2048));
  Take(directory, "old", {"--time", "2025-01-01"});
  Do({"policy", "set", directory, "--expect", "1d"});
  EXPECT_THAT(Fetch(SiteOf(cluster_->server())),
              ContainsRegex("&lt;b&gt;</td>[^\n]* ago<[^\n]*2.0 KiB[^\n]*2.0 KiB[^\n]*>overdue<"));
  EXPECT_THAT(CheckedMetrics(cluster_->server()),
              HasSubstr("evenfs_backup_overdue{path=\"/<b>\"} 1"));
}

TEST_F(Http, OnlyLoopbackIsServedWithoutAToken) {
  Begin({.volume_flags = {"--http", "0"}});
  const std::string site = SiteOf(cluster_->server());
  EXPECT_THAT(site, testing::StartsWith("http://127.0.0.1:"));
  EXPECT_THAT(Fetch(site, {"--header", "Host: 127.rebound.test"}), testing::EndsWith("403"));
  EXPECT_THAT(Fetch(site, {"--data", "x"}), testing::EndsWith("405"));
  const Path data = cluster_->scratch() / "never";
  for (const auto& [address, reason] :
       std::map<std::string, std::string>{{"0.0.0.0:0", "--http-token-file"},
                                          {"web", "not understood"},
                                          {site.substr(7), "taken"}}) {
    EXPECT_THAT(RunCommand(Evenfs({"serve", "meta", "--data", data, "--listen", "127.0.0.1:0",
                                   "--http", address}))
                    .errors,
                HasSubstr(reason));
  }
  EXPECT_FALSE(exists(data));

  const Path token = cluster_->scratch() / "password";
  WriteFile(token, "\xef\xbb\xbfs3:cret\r\n");
  const std::string guarded =
      SiteOf(cluster_->AddNode({"--http", "0", "--http-token-file", token}));
  for (const char* path : {"/", "/metrics", "/healthz"}) {
    EXPECT_THAT(Fetch(guarded + path), testing::EndsWith("401"));
    EXPECT_THAT(Fetch(guarded + path, {"--user", "a:s3:creT"}), testing::EndsWith("401"));
    EXPECT_THAT(Fetch(guarded + path, {"--user", "a:s3:cret"}), testing::EndsWith("200"));
    EXPECT_THAT(Fetch(guarded + path, {"--oauth2-bearer", "s3:cret"}), testing::EndsWith("200"));
  }
}

using HttpWithEtcd = Replicated;

TEST_F(HttpWithEtcd, AServerThatStandsByIsWellUntilEtcdIsLost) {
  Begin({.server_flags = {"--http", "0"}});
  const int leader = AwaitLeader();
  const std::string standby = SiteOf(cluster_->server((leader + 1) % 3));
  EXPECT_THAT(Fetch(SiteOf(cluster_->server(leader)) + "/metrics"),
              HasSubstr("\nevenfs_server_leads 1"));
  Eventually([&] { return Fetch(standby + "/healthz").ends_with(" leads.\n200"); });
  EXPECT_THAT(Fetch(standby + "/metrics"),
              AllOf(HasSubstr("\nevenfs_server_leads 0"), Not(HasSubstr("evenfs_health"))));
  for (const int member : {0, 1}) etcd_->Kill(member);
  Eventually([&] { return Fetch(standby + "/healthz").ends_with("503"); });
}

TEST_F(Http, TheExampleAlertsAreValidAndUseMetricsThatExist) {
  const Path rules = Path(__FILE__).parent_path() / "../../../packaging/alerts.yml";
  MustRun({"promtool", "check", "rules", rules});
  Begin({.volume_flags = {"--http", "0"}});
  Do({"snapshot", "schedule", mount_->path(), "nightly", "--every", "1d"});
  Do({"policy", "set", mount_->path(), "--expect", "1d"});
  const Cluster source({.nodes = 2, .volume_flags = {"--code", "1+1"}});
  cluster_->Ask({"replicate", "/", "/copy", "--from-server", source.address()});
  cluster_->Ask({"verify"});
  const std::string metrics = CheckedMetrics(cluster_->server());
  const std::string text = ReadFile(rules);
  const std::regex name("evenfs_\\w+");
  for (std::sregex_iterator at(text.begin(), text.end(), name); at != std::sregex_iterator(); ++at)
    EXPECT_THAT(metrics, HasSubstr("# TYPE " + at->str() + " "));
}

}  // namespace
}  // namespace evenfs::test
