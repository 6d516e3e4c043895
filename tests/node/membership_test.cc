#include "node/member/membership.h"

#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

pb::OrderFence OrderFrom(uint32_t epoch, uint64_t term, uint64_t commit) {
  pb::OrderFence authority;
  authority.set_volume("volume");
  authority.mutable_log_position()->set_epoch(epoch);
  authority.mutable_log_position()->set_term(term);
  authority.mutable_log_position()->set_commit(commit);
  return authority;
}

TEST(NodeMembership, RefusesADeposedLeadersOrdersEvenAfterAPowerCut) {
  ForgetfulDisk disk;
  const auto before = Must(node::Membership::Open(disk, "/"));
  Must(before->Observe(OrderFrom(0, 1, 10).log_position()));
  Must(before->Observe(OrderFrom(0, 2, 11).log_position()));
  disk.CutPower();
  const auto after = Must(node::Membership::Open(disk, "/"));
  pb::Identity identity;
  identity.set_volume("volume");
  after->SetIdentity(identity);
  EXPECT_THAT(after->Admit(OrderFrom(0, 1, 10)),
              FailsWith(Code::kFailedPrecondition, "has been elected"));
  EXPECT_EQ(after->Admit(OrderFrom(0, 2, 11)), absl::OkStatus());
  // A recovery may go back to an earlier term.
  EXPECT_EQ(after->Admit(OrderFrom(1, 1, 9)), absl::OkStatus());
}

}  // namespace
}  // namespace evenfs::test
