#include "server/sessions/lease_table.h"

#include <sys/resource.h>

#include <csignal>

#include "absl/cleanup/cleanup.h"
#include "server/sessions/unrecorded_leases.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

// What a mount holds or wants: by unit, whether it is exclusive.
using Units = std::map<uint64_t, bool>;
constexpr uint64_t kAll = Raw(kWholeVolume);

class LeaseTableTest : public StoreFixture {
 protected:
  LeaseTableTest() { Restart(); }

  void Restart() {
    table_ = Must(server::LeaseTable::Open(*metadata_, notifier_, [this] { return now_; }));
  }

  static Units UnitsOf(const google::protobuf::RepeatedPtrField<pb::Lease>& leases) {
    Units units;
    for (const pb::Lease& lease : leases) units[lease.unit()] = lease.exclusive();
    return units;
  }

  pb::RenewSessionResponse Renew(const char* mount, const Units& held, const Units& wanted = {}) {
    const auto list = [](const Units& units, auto& leases) {
      for (const auto& [unit, exclusive] : units) {
        leases.Add()->set_unit(unit);
        leases.rbegin()->set_exclusive(exclusive);
      }
    };
    pb::RenewSessionRequest request;
    request.mutable_session()->set_mount(mount);
    request.set_sequence(++sequence_);
    list(held, *request.mutable_held());
    if (!wanted.empty()) list(wanted, *request.add_lease_requests()->mutable_leases());
    pb::RenewSessionResponse response;
    Must(table_->Renew(request, response));
    return response;
  }

  bool Gets(const char* mount, const Units& held, const Units& wanted) {
    return Renew(mount, held, wanted).granted_request_ids_size() > 0;
  }

  bool MayCommit(const char* mount, uint64_t unit) {
    const auto report = [](bool allowed) { return allowed ? absl::OkStatus() : ErrnoError(EPERM); };
    return table_->Fence(mount, {{LeaseUnit{unit}, Rights::To(AllInodes(), true)}}, report).ok();
  }

  absl::Time now_ = absl::UnixEpoch() + absl::Hours(1);
  uint64_t sequence_ = 0;
  server::RenewalNotifier notifier_;
  std::unique_ptr<server::LeaseTable> table_;
};

TEST_F(LeaseTableTest, AMountThatIsAloneGetsTheWholeVolumeAndCanNarrowItDown) {
  EXPECT_EQ(UnitsOf(Renew("a", {}, {{1, false}}).granted()), Units({{kAll, true}}));
  EXPECT_FALSE(Gets("b", {}, {{2, true}}));
  EXPECT_EQ(notifier_.Await("a", 0), 1);
  EXPECT_EQ(UnitsOf(Renew("a", {{kAll, true}}).recalled()), Units({{kAll, true}}));
  EXPECT_FALSE(Renew("a", {{1, true}}).lost());
  EXPECT_TRUE(Gets("b", {}, {{2, true}}));
  EXPECT_TRUE(MayCommit("a", 1));
  EXPECT_FALSE(MayCommit("a", 2));
}

TEST_F(LeaseTableTest, ReadersShareAndAWriterWaitsItsTurn) {
  Renew("c", {});
  EXPECT_TRUE(Gets("a", {}, {{1, true}}));
  EXPECT_FALSE(Gets("b", {}, {{1, false}}));
  EXPECT_EQ(UnitsOf(Renew("a", {{1, true}}).recalled()), Units({{1, false}}));
  Renew("a", {{1, false}});
  EXPECT_TRUE(Gets("b", {}, {{1, false}}));
  EXPECT_FALSE(MayCommit("b", 1));
  EXPECT_FALSE(Gets("c", {}, {{1, true}}));
  EXPECT_FALSE(Gets("a", {}, {{1, false}})) << "c asked first";
  Renew("b", {});
  EXPECT_TRUE(Gets("c", {}, {{1, true}}));
}

TEST_F(LeaseTableTest, OfTwoThatWantEachOthersLeaseOnlyTheLaterIsRecalled) {
  Renew("b", {});
  EXPECT_TRUE(Gets("a", {}, {{1, true}}));
  EXPECT_TRUE(Gets("b", {}, {{2, true}}));
  const Units both = {{1, true}, {2, true}};
  EXPECT_FALSE(Gets("a", {{1, true}}, both));
  EXPECT_EQ(Renew("b", {{2, true}}, both).recalled_size(), 1);
  EXPECT_EQ(Renew("a", {{1, true}}, both).recalled_size(), 0);
}

TEST_F(LeaseTableTest, ALeaseRequestThatASlowMountHoldsUpIsToldSoAndLetsLaterOnesPass) {
  Renew("c", {});
  EXPECT_TRUE(Gets("a", {}, {{1, true}}));
  const Units wanted = {{1, false}, {2, false}};
  EXPECT_EQ(Renew("b", {}, wanted).withheld_size(), 0);
  EXPECT_FALSE(Gets("c", {}, {{2, true}}));
  for (const bool stalled : {false, true}) {
    now_ += absl::Seconds(stalled ? 8 : 2);
    Renew("a", {{1, true}});
    const pb::RenewSessionResponse response = Renew("b", {}, wanted);
    ASSERT_EQ(response.withheld_size(), 1);
    EXPECT_EQ(response.withheld(0).lease().unit(), 1);
    EXPECT_EQ(response.withheld(0).stalled(), stalled);
    EXPECT_TRUE(Gets("c", {}, {{2, true}}));
    Renew("c", {});
  }
}

TEST_F(LeaseTableTest, AfterARestartTwoMountsCannotClaimTheSameInode) {
  Renew("b", {});
  EXPECT_TRUE(Gets("a", {}, {{1, true}}));
  EXPECT_TRUE(Gets("b", {}, {{2, true}}));
  Restart();
  EXPECT_FALSE(Renew("a", {{1, true}}).lost());
  EXPECT_TRUE(Renew("b", {{1, true}, {2, true}}).lost());
}

TEST_F(LeaseTableTest, ExpiresOnlyAfterItsHolderHasStoppedTrustingIt) {
  now_ += absl::Milliseconds(Renew("a", {}, {{1, true}}).valid_ms());
  EXPECT_FALSE(Gets("b", {}, {{1, true}}));
  now_ += absl::Seconds(3);
  EXPECT_TRUE(Gets("b", {}, {{1, true}}));
  EXPECT_FALSE(MayCommit("a", 1));
  Restart();
  const pb::RenewSessionResponse late = Renew("a", {{kAll, true}});
  EXPECT_TRUE(late.lost());
  EXPECT_EQ(late.lease_expiry(), 1);
}

TEST_F(LeaseTableTest, AfterARestartNothingIsGrantedUntilTheHoldersHaveSpoken) {
  Renew("b", {});
  EXPECT_TRUE(Gets("a", {}, {{1, true}}));
  now_ += absl::Hours(1);
  Restart();
  EXPECT_FALSE(Gets("b", {}, {{2, true}}));
  EXPECT_FALSE(Renew("a", {{1, true}}).lost());
  EXPECT_TRUE(Gets("b", {}, {{2, true}}));
  EXPECT_FALSE(Gets("b", {{2, true}}, {{1, false}}));
}

TEST_F(LeaseTableTest, ARestartWaitsForAMountWhoseLeasesTheDiskCouldNotRecord) {
  pb::Volume volume = metadata_->volume();
  volume.set_id(RandomIdentity());
  const auto start = [&] {
    table_.reset();
    metadata_.reset();
    metadata_ = Must(server::Metadata::Open(
        Must(server::Database::Open(scratch_ / "failing", /*create=*/true)), volume));
    Restart();
  };
  start();
  {
    // The store's log is longer than this already, so it takes no more.
    rlimit before{};
    ASSERT_EQ(getrlimit(RLIMIT_FSIZE, &before), 0);
    const rlimit small{.rlim_cur = 16, .rlim_max = before.rlim_max};
    ASSERT_NE(std::signal(SIGXFSZ, SIG_IGN), SIG_ERR);
    const absl::Cleanup mend = [&] { setrlimit(RLIMIT_FSIZE, &before); };
    ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &small), 0);
    ASSERT_TRUE(Gets("a", {}, {{1, false}}));
    ASSERT_FALSE(metadata_->CheckDurable().ok());
    now_ += server::LeaseTable::kTerm;
    Renew("c", {});
    ASSERT_FALSE(Renew("a", {{kAll, true}}).lost());
  }
  start();
  EXPECT_FALSE(Gets("b", {}, {{1, true}}));
  now_ += server::LeaseTable::kTerm;
  EXPECT_TRUE(Gets("b", {}, {{1, true}}));
  EXPECT_TRUE(Must(server::LoadUnrecordedLeases(volume.id())).empty());
}

}  // namespace
}  // namespace evenfs::test
