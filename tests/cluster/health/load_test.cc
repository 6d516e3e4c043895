// A machine that is merely busy must not look broken.
#include <gmock/gmock.h>

#include <future>

#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// Each runs over and over, beside the others. $1 is the volume, and $2 a tree.
constexpr std::array kLoads = {
    R"(head -c 400M /dev/urandom >"$1/large.new" && sync "$1/large.new" &&
       mv "$1/large.new" "$1/large" && dd if="$1/large" iflag=nocache count=0 && cksum "$1/large")",
    R"(for copy in 1 2 3 4; do rsync -aH "$2/" "$1/tree$copy"; done && sync "$1" &&
       tar -c -C "$1" tree1 tree4 | cksum && rm -r "$1"/tree?)",
    R"(for file in $(seq 50); do
         dd if=/dev/urandom of="$1/small$file" bs=20k count=1 conv=fsync || exit
       done)"};

TEST(HeavyLoad, RaisesNoAlert) {
  Cluster cluster({.volume_flags = {"--gc-delay", "5s", "--scrub-interval", "20s"},
                   .probes = true,
                   .tls = true});
  const Path alerts = cluster.scratch() / "alerts";
  cluster.server().Stop();
  cluster.server().Start({"--on-alert", "cat >>" + alerts.string()});
  cluster.AwaitHealth("healthy");
  const Path tree = cluster.scratch() / "tree";
  MakeSampleTree(tree);

  const Deadline end(absl::Seconds(Setting("EVENFS_TEST_SECONDS", 15)));
  std::vector<std::future<int>> loads;
  for (const char* script : kLoads) {
    const Path directory = cluster.Mount() / std::to_string(loads.size());
    create_directory(directory);
    loads.push_back(std::async(std::launch::async, [&, script, directory] {
      int rounds = 0;
      for (; rounds == 0 || end.Check().ok(); ++rounds)
        MustRun({"sh", "-c", script, "sh", directory, tree});
      return rounds;
    }));
  }
  // By itself, collection yields so much to backups that an hour of these would fill the disk.
  loads.push_back(std::async(std::launch::async, [&] {
    int rounds = 0;
    for (; end.Pause(absl::Seconds(10)).ok(); ++rounds) cluster.Ask({"gc"});
    return rounds;
  }));
  while (end.Pause(absl::Seconds(1)).ok() && !HasFailure()) {
    const pb::Health health = cluster.Status().health();
    EXPECT_EQ(health.state(), "healthy") << health.summary();
  }
  for (std::future<int>& load : loads) std::cout << "a load ran " << load.get() << " times\n";
  EXPECT_FALSE(exists(alerts)) << ReadFile(alerts);
  cluster.Ask({"fsck"});
}

}  // namespace
}  // namespace evenfs::test
