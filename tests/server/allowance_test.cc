// The limits on the snapshots that mount tokens take.

#include "server/snapshots/allowances.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

constexpr int64_t kSecondsInADay = int64_t{24} * 3600;

pb::Snapshot TakenBy(const std::string& client, const std::string& path = "/clients/a") {
  pb::Snapshot snapshot;
  snapshot.set_client(client);
  snapshot.set_path(path);
  return snapshot;
}

TEST(Allowances, AHundredClientsHaveAThousandEachAndNoneUsesUpAnothers) {
  std::vector<pb::Snapshot> all(server::kMaxSnapshotsForClient, TakenBy("greedy"));
  for (int client = 0; client < 100; ++client)
    all.insert(all.end(), 1000, TakenBy(std::to_string(client)));
  const server::SnapshotCatalog catalog(all, 1);
  EXPECT_THAT(server::CheckAllowance(catalog, {}, TakenBy("greedy"), 0),
              FailsWith(Code::kResourceExhausted, "allowance of 1200"));
  for (const char* other : {"7", "new", ""})
    Must(server::CheckAllowance(catalog, {}, TakenBy(other), 0));
  const std::vector<pb::Allowance> low = server::FindLowAllowances(catalog, {});
  ASSERT_EQ(low.size(), 1);
  EXPECT_EQ(low[0].client(), "greedy");
}

TEST(Allowances, ClientsLeaveRoomForTheAdmin) {
  const server::SnapshotCatalog catalog(std::vector(server::kMaxSnapshotsForClients, TakenBy("")),
                                        1);
  EXPECT_THAT(server::CheckAllowance(catalog, {}, TakenBy("new"), 0),
              FailsWith(Code::kResourceExhausted, "the volume has"));
  Must(server::CheckAllowance(catalog, {}, TakenBy(""), 0));
  EXPECT_EQ(server::FindLowAllowances(catalog, {}).size(), 1);
}

TEST(Allowances, TheStrictestPolicyAboveOrBelowBoundsALock) {
  std::vector<pb::Policy> policies(2);
  policies[0].set_path("/clients");
  policies[0].set_max_lock_seconds(1000 * kSecondsInADay);
  policies[1].set_path("/clients/a");
  policies[1].set_max_lock_seconds(7 * kSecondsInADay);
  const server::SnapshotCatalog none({}, 1);
  for (const auto& [path, days] : std::map<std::string, int64_t>{{"/", 7},
                                                                 {"/clients/a", 7},
                                                                 {"/clients/a/x", 7},
                                                                 {"/clients/ab", 1000},
                                                                 {"/other", 366}}) {
    Must(server::CheckAllowance(none, policies, TakenBy("c", path), days * kSecondsInADay));
    EXPECT_THAT(
        server::CheckAllowance(none, policies, TakenBy("c", path), days * kSecondsInADay + 1),
        FailsWith(Code::kPermissionDenied, "admin token"))
        << path;
  }
}

}  // namespace
}  // namespace evenfs::test
