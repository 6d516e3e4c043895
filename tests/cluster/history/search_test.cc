// `diff`, `versions` and `find`.

#include "common/base/units.h"
#include "common/text/text.h"
#include "tests/cluster/history/fixture.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Searching : public HistoryFixture {
 protected:
  // Four nights, in which a file changes, is deleted, and returns as it first was.
  Searching() {
    Begin({.tls = true});
    create_directories(Web() / "etc");
    create_directories(*mount_ / "other");
    WriteFile(*mount_ / "other/secret.conf", "other");
    Take(*mount_ / "other", "other");
    const Words contents = {"one", "two", "", "one"};
    for (size_t night = 0; night < contents.size(); ++night) {
      remove(Conf());
      if (!contents[night].empty()) WriteFile(Conf(), contents[night]);
      Take(Web(), fmt::format("n{}", night), {"--time", fmt::format("2025-03-0{}", night + 1)});
    }
  }

  Path Web() const { return *mount_ / "web"; }
  Path Conf() const { return Web() / "etc/app.conf"; }
};

TEST_F(Searching, VersionsListsEachContentOnceEvenOfADeletedOrMovedFile) {
  const nlohmann::json versions = Do({"versions", Conf()})["versions"];
  ASSERT_EQ(versions.size(), 2);
  EXPECT_EQ(ReadFile(versions[0]["path"].get<std::string>()), "one");
  EXPECT_EQ(ReadFile(versions[1]["path"].get<std::string>()), "two");
  EXPECT_EQ(versions[0]["first"]["name"], "n0");
  EXPECT_EQ(versions[0]["last"]["name"], "n3");
  EXPECT_EQ(versions[0]["snapshot_count"], 2);
  EXPECT_EQ(versions[0]["live"], true);
  EXPECT_EQ(Do({"versions", *mount_ / ".snapshots/n1/etc/app.conf"})["versions"], versions);

  Take(mount_->path(), "whole");
  remove_all(Web() / "etc");
  EXPECT_THAT(Try({"versions", Conf()}).output,
              testing::ContainsRegex("whole/web/etc/app.conf.*It is deleted"));
  rename(Web(), *mount_ / "moved");
  EXPECT_EQ(Do({"versions", *mount_ / "moved/etc/app.conf"})["versions"].size(), 2);
  EXPECT_EQ(cluster_->Ask({"versions", "/web/etc/app.conf"})["versions"][1]["path"],
            "/.snapshots/n1/etc/app.conf");
  cluster_->ExpectRefusals({{{"versions", "/web/etc"}, "is a directory"},
                            {{"versions", "/web/etc/none"}, "no snapshot has it"}});
}

TEST_F(Searching, FindSaysWhichSnapshotsHaveEachMatch) {
  const nlohmann::json matches = Do({"find", "*.conf", Web()})["matches"];
  ASSERT_EQ(matches.size(), 1);
  EXPECT_EQ(matches[0]["path"], (*mount_ / ".snapshots/n3/etc/app.conf").string());
  EXPECT_EQ(matches[0]["snapshots"], (Words{"n0", "n1", "n3"}));
  EXPECT_EQ(cluster_->Ask({"find", "*.conf"})["matches"].size(), 2);
  EXPECT_EQ(cluster_->Ask({"find", "/web/etc/"})["matches"][0]["snapshots"].size(), 4);
  EXPECT_EQ(Do({"find", "/app.conf", Web() / "etc"})["matches"], matches);
  EXPECT_THAT(Try({"find", "/app.conf", Web()}).output, HasSubstr("Nothing matches in 4"));

  create_directory_symlink("etc", Web() / "link");
  EXPECT_EQ(Do({"find", "app.conf", Web() / "link"})["matches"], matches);
  cluster_->ExpectRefusals(
      {{{"find", "app.conf", "/wbe"}, "the volume has no /wbe"},
       {{"find", "app.conf", "/web/etc/app.conf"}, "not a directory"},
       {{"snapshot", "restore", "n0/etc/app.conf", "/new/"}, "that is a file"}});
  Do({"snapshot", "restore", matches[0]["path"], Web() / "back"});
  EXPECT_EQ(ReadFile(Web() / "back"), "one");

  WriteFile(Web() / "a\033[2J\xff", "");
  Take(Web(), "odd");
  for (const Words& verb : {Words{"find", "a*J?", Web()}, Words{"diff", "n3", Web()}})
    EXPECT_THAT(Try(verb).output, HasSubstr(Printable("a\033[2J\xff")));
}

TEST_F(Searching, DiffTakesNamesAndPathsAndSaysWhatIsMissing) {
  EXPECT_EQ(cluster_->Admin({"diff", "n0", "n1"}).output,
            "M etc/app.conf\n0 added, 0 removed, 1 modified, 0 with other attributes.\n");
  EXPECT_THAT(cluster_->Admin({"diff", "n2/etc", "/web/etc"}).output, HasSubstr("+ app.conf\n"));
  EXPECT_EQ(Do({"diff", "n0/etc/app.conf", Conf()})["attributes"], 1);
  EXPECT_EQ(Do({"diff", *mount_ / ".snapshots/by-date/web/latest", Web()})["changes"].size(), 0);
  cluster_->ExpectRefusals({{{"diff", "n0", "n9"}, "no snapshot is called 'n9'"},
                            {{"diff", "n2/etc/app.conf", "/web"}, "the volume has no"},
                            {{"diff", "/.snapshots", "/web"}, "choose one of them"}});
}

TEST_F(Searching, AConfinedTokenSearchesOnlyItsOwnHistory) {
  Take(mount_->path(), "whole");
  const Path token = cluster_->MakeToken({"--role", "mount", "--directory", "/web", "--read-only"});
  const auto ask = [&](const Words& verb) {
    return RunCommand(
        Evenfs(verb + Words{"--server", cluster_->address()} + cluster_->Showing(token)));
  };
  EXPECT_THAT(ask({"find", "*.conf"}).output,
              testing::AllOf(HasSubstr("n3/etc/app.conf"), testing::Not(HasSubstr("secret")),
                             testing::Not(HasSubstr("whole"))));
  EXPECT_THAT(ask({"versions", "/web/etc/app.conf"}).output, HasSubstr("the one in n3"));
  EXPECT_EQ(ask({"diff", "n0", "/web"}).exit_code, 0);
  for (const Words& verb : std::vector<Words>{{"diff", "n0", "other"},
                                              {"diff", "n0", "whole"},
                                              {"diff", "n0", "/other"},
                                              {"find", "*", "/other"},
                                              {"versions", "/other/secret.conf"},
                                              {"snapshot", "purge", "/web", "--match", "app.conf"},
                                              {"policy", "set", "/web", "--keep-last", "1"}}) {
    const Outcome outcome = ask(verb);
    EXPECT_EQ(outcome.exit_code, 1) << outcome;
    EXPECT_EQ(outcome.output, "");
  }
}

TEST_F(Searching, EachClientSeesItsOwnHistoryByDate) {
  const Path all = *mount_ / ".snapshots/by-date";
  EXPECT_THAT(NamesIn(all.parent_path()), testing::Not(testing::Contains("by-date")));
  EXPECT_THAT(NamesIn(all), ElementsAre("other", "web"));
  Take(Web(), "dated", {"--time", "2025-04-05T06:07:08Z"});
  EXPECT_EQ(ReadFile(all / "web/2025-04-05T060708Z/etc/app.conf"), "one");

  const MountDaemon& client =
      cluster_->Mount({}, cluster_->MakeToken({"--role", "mount", "--directory", "/web"}));
  const Path own = client / ".snapshots/by-date";
  EXPECT_EQ(NamesIn(own), NamesIn(all / "web"));
  EXPECT_EQ(read_symlink(own / "latest"), "../dated");
  WriteFile(Conf(), "three");
  create_directory(Web() / "latest");
  Take(Web() / "latest", "namesake");
  EXPECT_EQ(read_symlink(own / "latest_/latest"), "../../namesake");
  Take(Web(), "now");
  Eventually([&] { return ReadFile(own / "latest/etc/app.conf") == "three"; });
  MustRun(Evenfs({"restore", own / "latest", cluster_->scratch() / "restored"}));
  EXPECT_EQ(ReadFile(cluster_->scratch() / "restored/etc/app.conf"), "three");
}

}  // namespace
}  // namespace evenfs::test
