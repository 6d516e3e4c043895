// Plays the server's side of the renewals, through Describe and Accept.
#include "client/session/lease_set.h"

#include <future>

#include "tests/client/records.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

class LeaseSetTest : public testing::Test {
 protected:
  static constexpr LeaseUnit kUnit{1};
  static constexpr InodeId kChanged{kInodesInUnit + 1};
  static constexpr InodeId kUnchanged{kInodesInUnit + 2};
  static constexpr InodeId kInOtherUnit{2 * kInodesInUnit};

  static pb::RenewSessionResponse Renewal() {
    pb::RenewSessionResponse response;
    response.set_valid_ms(600'000);
    response.set_splits_leases(true);
    return response;
  }

  void Grant(LeaseUnit unit, bool exclusive, uint64_t changed_at = 0) {
    pb::RenewSessionResponse response = Renewal();
    ListLease(unit, Rights::To(AllInodes(), exclusive), *response.mutable_granted(), changed_at);
    leases_.Accept(response, MonotonicNow());
  }

  // Another mount wants to read the whole unit, or to change it if `exclusive` is set.
  void Recall(LeaseUnit unit, bool exclusive) {
    pb::RenewSessionResponse response = Renewal();
    ListLease(unit, Rights::To(AllInodes(), exclusive), *response.mutable_recalled());
    leases_.Accept(response, MonotonicNow());
  }

  pb::RenewSessionRequest Describe() {
    pb::RenewSessionRequest request;
    leases_.Describe(request);
    return request;
  }
  Leases Held() { return ReadLeases(Describe().held()); }

  void Change(InodeId file) { Must(backlog_->Append(WriteRecord(Raw(file), 0, 0, 1), "x")); }
  void CommitOldestBatch() {
    ASSERT_NE(backlog_->Take(), nullptr);
    backlog_->RetireOldest();
  }

  const std::unique_ptr<client::Backlog> backlog_ =
      client::Backlog::InMemory(1, 0, absl::Minutes(1), 32'768);
  Wakeup renewal_due_;
  int times_forgotten_ = 0;
  client::LeaseSet leases_{*backlog_, renewal_due_, [this] { ++times_forgotten_; }};
};

TEST_F(LeaseSetTest, AllowsOnlyWhatWasGranted) {
  EXPECT_FALSE(leases_.TryUse(kChanged, false));
  Grant(kUnit, /*exclusive=*/false, /*changed_at=*/7);
  EXPECT_EQ(leases_.TryUse(kChanged, false).value().floor(), 7);
  EXPECT_FALSE(leases_.TryUse(kChanged, true));
  EXPECT_FALSE(leases_.TryUse(kInOtherUnit, false));
}

TEST_F(LeaseSetTest, CountsValidityFromWhenTheRenewalWasSent) {
  Grant(kUnit, /*exclusive=*/true);
  leases_.Accept(Renewal(), MonotonicNow() - absl::Milliseconds(Renewal().valid_ms()));
  EXPECT_FALSE(leases_.IsLive());
  EXPECT_FALSE(leases_.TryUse(kChanged, false));
  EXPECT_EQ(leases_.KernelCacheTimeout(kChanged), absl::ZeroDuration());
  leases_.Accept(Renewal(), MonotonicNow());
  EXPECT_TRUE(leases_.TryUse(kChanged, true));
}

TEST_F(LeaseSetTest, AWaiterAsksForItsWholeSetAndUsesNoPartOfItMeanwhile) {
  Leases needs;
  AddInode(kChanged, true, needs);
  AddInode(kInOtherUnit, true, needs);
  auto uses = std::async(std::launch::async, [&] {
    return leases_.Await(needs, client::LeaseSet::Wait::kFully, Deadline(absl::Minutes(1)));
  });
  ASSERT_TRUE(renewal_due_.Pause(absl::Minutes(1)));
  Grant(kUnit, /*exclusive=*/true);
  const pb::RenewSessionRequest request = Describe();
  ASSERT_EQ(request.lease_requests_size(), 1);
  EXPECT_TRUE(ReadLeases(request.lease_requests(0).leases()) == needs);

  Recall(kUnit, /*exclusive=*/true);
  Eventually([&] { return leases_.Maintain(); });
  Grant(kUnit, /*exclusive=*/true);
  Grant(UnitOf(kInOtherUnit), /*exclusive=*/true);
  EXPECT_EQ(Must(uses.get()).size(), 2);
  EXPECT_EQ(Describe().lease_requests_size(), 0);
}

TEST_F(LeaseSetTest, ARecalledLeaseAdmitsNoNewUseAndIsKeptUntilTheLastUseEnds) {
  Grant(kUnit, /*exclusive=*/true);
  auto use = leases_.TryUse(kChanged, true);
  Recall(kUnit, /*exclusive=*/true);
  Eventually([&] {
    EXPECT_FALSE(leases_.Maintain());
    return !leases_.TryUse(kUnchanged, false);
  });
  EXPECT_TRUE(Held().contains(kUnit));
  use.reset();
  EXPECT_TRUE(leases_.Maintain());
  EXPECT_TRUE(Held().empty());
}

TEST_F(LeaseSetTest, AChangedInodeIsHandedOverOnlyAfterItsCommit) {
  Grant(kUnit, /*exclusive=*/true);
  Change(kChanged);
  Recall(kUnit, /*exclusive=*/true);
  Eventually([&] { return leases_.Maintain(); });
  EXPECT_TRUE(Held()[kUnit] == Rights::To(MaskOf(kChanged), true));
  EXPECT_FALSE(leases_.TryUse(kChanged, true)) << "more changes would put the handover off";
  // The server repeats a recall with every renewal.
  Recall(kUnit, /*exclusive=*/true);
  EXPECT_FALSE(leases_.Maintain());
  CommitOldestBatch();
  Eventually([&] { return leases_.Maintain(); });
  EXPECT_TRUE(Held().empty());
}

TEST_F(LeaseSetTest, AReadersRecallLeavesASharedLease) {
  Grant(kUnit, /*exclusive=*/true);
  Recall(kUnit, /*exclusive=*/false);
  Eventually([&] { return leases_.Maintain(); });
  EXPECT_TRUE(Held()[kUnit] == Rights::To(AllInodes(), false));
}

TEST_F(LeaseSetTest, TheWholeVolumeIsNarrowedToTheUnitsThatHaveChanges) {
  Grant(kWholeVolume, /*exclusive=*/true);
  EXPECT_TRUE(leases_.kernel_cache_valid());
  Change(kChanged);
  Recall(kWholeVolume, /*exclusive=*/true);
  Eventually([&] { return leases_.Maintain(); });
  EXPECT_TRUE(Held() == Leases({{kUnit, Rights::To(AllInodes(), true)}}));
  EXPECT_FALSE(leases_.kernel_cache_valid());
}

TEST_F(LeaseSetTest, AWritersRecallWaitsForTheKernelsCache) {
  Grant(kUnit, /*exclusive=*/false);
  const absl::Time start = MonotonicNow();
  const absl::Duration lent = leases_.KernelCacheTimeout(kChanged);
  ASSERT_GT(lent, absl::ZeroDuration());
  Recall(kUnit, /*exclusive=*/true);
  EXPECT_EQ(leases_.KernelCacheTimeout(kChanged), absl::ZeroDuration());
  Eventually([&] { return leases_.Maintain(); });
  EXPECT_GE(MonotonicNow() - start, lent);
}

TEST_F(LeaseSetTest, AfterAnExpiryTheBacklogIsMergedBeforeAnythingElseChanges) {
  Grant(kUnit, /*exclusive=*/true);
  Change(kChanged);
  pb::RenewSessionResponse response = Renewal();
  response.set_lost(true);
  response.set_lease_expiry(3);
  leases_.Accept(response, MonotonicNow());
  EXPECT_TRUE(leases_.leases_expired());
  EXPECT_TRUE(Held().empty());
  ASSERT_EQ(Describe().lease_requests_size(), 1) << "it asks for the changed file back";

  response.set_lost(false);
  ListLease(kUnit, Rights::To(AllInodes(), true), *response.mutable_granted());
  leases_.Accept(response, MonotonicNow());
  EXPECT_FALSE(leases_.TryUse(kChanged, true));
  EXPECT_FALSE(leases_.Maintain());
  EXPECT_EQ(Describe().recovered_expiry(), 0);

  CommitOldestBatch();
  EXPECT_TRUE(leases_.Maintain());
  EXPECT_EQ(times_forgotten_, 1);
  EXPECT_EQ(Describe().recovered_expiry(), 3);
  leases_.Accept(Renewal(), MonotonicNow());
  EXPECT_TRUE(leases_.TryUse(kChanged, true));
}

TEST_F(LeaseSetTest, TheEndOfTheSessionFailsWaitsForLeasesAndForCommits) {
  Grant(kUnit, /*exclusive=*/true);
  Change(kChanged);
  leases_.Accept(absl::UnauthenticatedError("revoked"), MonotonicNow());
  const Deadline deadline(absl::Minutes(1));
  EXPECT_FALSE(leases_.TryUse(kChanged, false));
  EXPECT_THAT(leases_.Await({}, client::LeaseSet::Wait::kFully, deadline),
              FailsWith(Code::kUnauthenticated, "revoked"));
  EXPECT_THAT(backlog_->Flush(deadline), FailsWith(Code::kUnauthenticated, "revoked"));
}

}  // namespace
}  // namespace evenfs::test
