// A tree changes at random, and is backed up and restored, with kills in between.

#include <csignal>

#include "common/base/units.h"
#include "tests/cluster/backup/fixture.h"
#include "tests/support/faults/changing_tree.h"

namespace evenfs::test {
namespace {

class RandomBackups : public BackupFixture {
 protected:
  // Sends the signal at a random moment, which may come after the command has ended.
  void Interrupt(const Words& command, int signal) {
    Process process(command);
    uint64_t polls = random_.Below(1 << random_.Below(8));
    Eventually([&] { return polls-- == 0 || !process.IsRunning(); });
    if (process.IsRunning()) process.Stop(signal);
  }

  // Maps each path to the first one that is the same file.
  static TreeDescription DescribeLinks(const Path& root) {
    TreeDescription links = DescribeTree(root);
    std::map<uint64_t, std::string> first;
    for (auto& [path, description] : links)
      description += " is " + first.emplace(InodeOf(root / path), path).first->second;
    return links;
  }

  Random random_;
};

TEST_F(RandomBackups, TheCopyIsAlwaysExact) {
  ChangingTree tree(source_, random_);
  const Path target = local_ / "target";
  std::map<std::string, TreeDescription> history;
  for (uint64_t round = 0; round < Setting("EVENFS_TEST_BACKUPS", 12); ++round) {
    SCOPED_TRACE(round);
    tree.Change(round == 0 ? 200 : 40);
    // This fills a batch, so that a backup can be killed between two commits.
    const bool is_large = round % 6 == 1;
    if (is_large) WriteFile(source_ / "b large", random_.Bytes(36 * kMiB));
    // A killed backup's successor has to wait for its leases, so most are only interrupted.
    if (is_large || random_.OneIn(2)) {
      Interrupt(Command("backup", {source_, "/dest"}), is_large ? SIGKILL : SIGTERM);
      tree.Change(10);
    }
    const std::string name = BackUp()["snapshot"]["name"];
    const TreeDescription& expected = history[name] = DescribeLinks(source_);

    const Words restore = {random_.OneIn(2) ? "/dest/source" : "/.snapshots/" + name + "/source",
                           target};
    Interrupt(Command("restore", restore), restore[0] == "/dest/source" ? SIGTERM : SIGKILL);
    Run("restore", restore);
    ASSERT_EQ(Difference(expected, DescribeLinks(target)), "");
    remove_all(target);
    remove_all(source_ / "b large");
    if (history.size() > 3) history.erase(std::next(history.begin()));
  }
  cluster_.Ask({"gc", "--now"});
  const MountDaemon& mount = cluster_.Mount();
  for (const auto& [name, expected] : history)
    EXPECT_EQ(Difference(expected, DescribeLinks(mount / ".snapshots" / name / "source")), "")
        << name;
  cluster_.Ask({"fsck"});
}

}  // namespace
}  // namespace evenfs::test
