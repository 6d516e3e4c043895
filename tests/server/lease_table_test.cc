#include "server/members/lease_table.h"

#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

using Request = pb::RenewLeaseRequest;

class LeaseTableTest : public StoreFixture {
 protected:
  LeaseTableTest() { Restart(); }

  void Restart() {
    table_ = std::make_unique<server::LeaseTable>(*metadata_, [this] { return now_; });
  }

  pb::RenewLeaseResponse Renew(const char* mount, Request::Intent intent) {
    Request request;
    request.mutable_session()->set_mount(mount);
    request.set_intent(intent);
    pb::RenewLeaseResponse response;
    Must(table_->Renew(request, response));
    return response;
  }

  absl::Time now_ = absl::UnixEpoch();
  std::unique_ptr<server::LeaseTable> table_;
};

TEST_F(LeaseTableTest, IsRecalledAndHandedOverInOrder) {
  const uint64_t handovers = Renew("a", Request::INTENT_ACQUIRE).handovers();
  EXPECT_FALSE(Renew("a", Request::INTENT_KEEP).recalled());
  EXPECT_FALSE(Renew("b", Request::INTENT_ACQUIRE).held());
  EXPECT_TRUE(Renew("a", Request::INTENT_KEEP).recalled());
  Renew("a", Request::INTENT_IDLE);
  EXPECT_FALSE(Renew("a", Request::INTENT_ACQUIRE).held());
  const pb::RenewLeaseResponse granted = Renew("b", Request::INTENT_ACQUIRE);
  EXPECT_TRUE(granted.held());
  EXPECT_NE(granted.handovers(), handovers);
}

TEST_F(LeaseTableTest, ExpiresOnlyAfterItsHolderHasStoppedTrustingIt) {
  now_ += absl::Milliseconds(Renew("a", Request::INTENT_ACQUIRE).valid_ms());
  EXPECT_FALSE(Renew("b", Request::INTENT_ACQUIRE).held());
  now_ += absl::Seconds(3);
  EXPECT_TRUE(Renew("b", Request::INTENT_ACQUIRE).held());
  EXPECT_FALSE(Renew("a", Request::INTENT_KEEP).held());
}

TEST_F(LeaseTableTest, OutlivesARestartOfTheServer) {
  Renew("a", Request::INTENT_ACQUIRE);
  now_ += absl::Hours(1);
  Restart();
  EXPECT_FALSE(Renew("b", Request::INTENT_ACQUIRE).held());
  EXPECT_TRUE(Renew("a", Request::INTENT_KEEP).held());
}

}  // namespace
}  // namespace evenfs::test
