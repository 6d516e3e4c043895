// Policies: pruning, the limits on clients, and overdue backups.

#include "common/base/units.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Policies : public HistoryFixture {
 protected:
  Policies() {
    Begin({.volume_flags = {"--on-alert", "cat >>" + Alerts().string()}, .tls = true});
    for (const char* name : {"web/sub", "other"}) create_directories(*mount_ / name);
    mount_->Commit();
    token_ = cluster_->MakeToken({"--role", "mount", "--directory", "/web", "--name", "web"});
    client_ = &cluster_->Mount({}, token_);
  }

  Path Alerts() const { return notes_ / "alerts"; }
  Outcome AsClient(const Words& verb) const {
    return RunCommand(Evenfs(verb + cluster_->Showing(token_)));
  }
  Words Names() const { return NamesIn(*mount_ / ".snapshots"); }

  TempDirectory notes_;
  Path token_;
  const MountDaemon* client_ = nullptr;
};

TEST_F(Policies, TheServerPrunesByOneAndAFloodPushesNoEarlierDayOut) {
  for (const std::string day : {"01", "02", "03", "04"}) {
    for (const std::string directory : {"web", "other"})
      Take(*mount_ / directory, directory + day, {"--time", "2025-03-" + day});
  }
  const Words set = {"policy", "set", "/web", "--keep-daily", "3", "--keep-last", "2"};
  EXPECT_EQ(cluster_->Ask(set + Words{"--dry-run"})["deleted"][0]["name"], "web01");
  EXPECT_EQ(Names().size(), 8);
  EXPECT_EQ(cluster_->Ask({"policy", "list"})["policies"].size(), 0);
  EXPECT_EQ(cluster_->Ask(set)["deleted"].size(), 1);
  EXPECT_EQ(Names().size(), 7);

  cluster_->RestartServices(SIGKILL);
  for (int flood = 10; flood < 20; ++flood) {
    MustSucceed(AsClient({"snapshot", "create", client_->path(), fmt::format("f{}", flood)}));
    MustSucceed(AsClient({"snapshot", "create", *client_ / "sub", fmt::format("s{}", flood)}));
  }
  // The first in the subdirectory stays as its oldest.
  Eventually([&] {
    return Names() == Words{"f18", "f19", "other01", "other02", "other03", "other04",
                            "s10", "s18", "s19",     "web03",   "web04"};
  });
}

TEST_F(Policies, RemovingAPolicyOrAScheduleNeverLetsAnotherDeleteUnasked) {
  cluster_->Ask({"policy", "set", "/web/sub", "--keep-all"});
  cluster_->Ask({"snapshot", "schedule", "/web", "often", "--every", "1s", "--keep-last", "50"});
  cluster_->Ask({"policy", "set", "/", "--keep-last", "1"});
  for (const char* name : {"a", "b"}) Take(*mount_ / "web/sub", name);
  Eventually([&] { return Names().size() >= 4; });
  cluster_->ExpectRefusals({{{"policy", "remove", "/web/sub"}, "delete 1 snapshot, such as a;"},
                            {{"snapshot", "unschedule", "often"}, "a policy would then delete"}});
  cluster_->Ask({"snapshot", "delete", "a"});
  cluster_->Ask({"policy", "remove", "/web/sub"});
}

TEST_F(Policies, SettingsAreChangedOneByOneAndNonsenseIsRefused) {
  cluster_->Ask(
      {"policy", "set", "/web", "--keep-daily", "7", "--expect", "1d", "--max-lock", "7d"});
  const nlohmann::json policy =
      Do({"policy", "set", *mount_ / "web", "--keep-weekly", "4", "--expect", "none"})["policy"];
  EXPECT_EQ(policy["keep"]["daily"], 7);
  EXPECT_EQ(policy["keep"]["weekly"], 4);
  EXPECT_EQ(policy["expect_seconds"], 0);
  EXPECT_EQ(policy["max_lock_seconds"], 7 * 24 * 3600);
  const auto set = [](const Words& rest) { return Words{"policy", "set", "/web"} + rest; };
  cluster_->ExpectRefusals(
      {{set({"--keep-daily", "0", "--keep-weekly", "none"}), "would keep no snapshot"},
       {set({"--max-snapshots", "11"}), "may keep 11 snapshots"},
       {set({"--max-snapshots", "5000"}), "1200 at most"},
       {set({}), "give a setting"},
       {set({"--max-lock", "6m"}), "minutes or months"},
       {set({"--expect", "0"}), "a second or more"},
       {set({"--max-snapshots", "0"}), "every backup would fail"},
       {{"policy", "set", "/wep", "--expect", "1d"}, "the volume has no /wep"},
       {{"policy", "remove", "/other"}, "has no policy"}});
  EXPECT_EQ(cluster_->Ask(set({"--keep-all"}))["policy"]["keep"]["daily"], 0);
  remove_all(*mount_ / "web");
  Do({"policy", "remove", *mount_ / "web"});
  EXPECT_EQ(cluster_->Ask({"policy", "list"})["policies"].size(), 0);
}

TEST_F(Policies, OneBoundsHowMuchAClientCanLock) {
  cluster_->Ask({"policy", "set", "/web", "--max-lock", "7d", "--max-snapshots", "2"});
  const auto take = [&](const char* name, const char* lock) {
    return AsClient({"snapshot", "create", *client_ / "sub", name, "--lock-for", lock});
  };
  EXPECT_THAT(take("long", "8d").errors, HasSubstr("a lock of over 7 d needs an admin token"));
  EXPECT_THAT(take("by-date", "1d").errors, HasSubstr("is reserved"));
  Take(*mount_ / "web", "admin", {"--lock-for", "400d"});
  for (const char* name : {"a", "b"}) MustSucceed(take(name, "7d"));
  EXPECT_THAT(take("c", "1d").errors, HasSubstr("allowance of 2 snapshots"));
  EXPECT_THAT(cluster_->Admin({"status"}).output, HasSubstr("the token web has 2 of the 2"));
  EXPECT_THAT(Names(), ElementsAre("a", "admin", "b"));
}

TEST_F(Policies, AMissedBackupIsOverdueUntilAClientMakesOne) {
  Take(*mount_ / "web", "old", {"--time", "2025-03-01"});
  cluster_->Ask({"policy", "set", "/other", "--expect", "1d"});
  cluster_->Ask({"policy", "set", "/web", "--expect", "1d"});
  cluster_->Ask({"snapshot", "schedule", "/web", "auto", "--every", "1d"});
  Take(mount_->path(), "above");
  Take(*mount_ / "web/sub", "below");
  Eventually([&] { return Names().size() == 4; });
  const nlohmann::json status = cluster_->Ask({"status"}, 3);
  EXPECT_EQ(status["health"], "healthy");
  Words overdue;
  for (const auto& backup : status["backups"]) {
    if (backup["overdue"]) overdue.push_back(backup["path"]);
  }
  EXPECT_THAT(overdue, ElementsAre("/web"));
  Eventually([&] {
    return exists(Alerts()) &&
           ReadFile(Alerts()).find("backup of /web is overdue") != std::string::npos;
  });

  EXPECT_EQ(AsClient({"backup", client_->path(), "--command", "dump", "--", "false"}).exit_code, 1);
  cluster_->Ask({"status"}, 3);
  const TempDirectory source;
  WriteFile(source / "file", Random().Bytes(100'000));
  MustRun(Evenfs({"backup", source.path(), client_->path(), "--no-snapshot"}));
  EXPECT_NEAR(cluster_->Ask({"status"})["backups"][2]["added_bytes"], 100'000, 1000);
  Eventually([&] { return ReadFile(Alerts()).ends_with("can be lost.\n"); });
}

}  // namespace
}  // namespace evenfs::test
