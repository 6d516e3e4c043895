#include "common/rpc/gate.h"

#include "common/rpc/method.h"
#include "common/rpc/serve/rules.h"
#include "google/protobuf/io/zero_copy_stream_impl_lite.h"
#include "proto/node.pb.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(Gate, GoesByExpiryAndTrustsOnlyAdminsOnceItHasNotHeardForLong) {
  const auto at = [](int seconds) { return absl::FromUnixSeconds(seconds); };
  pb::Admissions admissions;
  admissions.set_grant_key(std::string(Key::kSize, 'g'));
  for (const pb::Role role : {pb::ROLE_ADMIN, pb::ROLE_NODE, pb::ROLE_MOUNT}) {
    pb::Admission& each = *admissions.add_admitted();
    each.set_key(std::string(rpc::RoleName(role)));
    each.set_role(role);
    if (role == pb::ROLE_MOUNT) each.set_expires_seconds(50);
  }
  rpc::Gate gate(nullptr, nullptr);
  gate.Admit(admissions);
  gate.TrustUntil(at(100));
  EXPECT_EQ(Must(gate.Identify("mount", at(49))).role, pb::ROLE_MOUNT);
  EXPECT_THAT(gate.Identify("mount", at(50)), FailsWith(Code::kUnauthenticated, "expired"));
  EXPECT_THAT(gate.Identify("other", at(50)), FailsWith(Code::kUnauthenticated, "revoked"));
  EXPECT_EQ(Must(gate.Identify("node", at(100))).role, pb::ROLE_NODE);
  EXPECT_THAT(gate.Identify("node", at(101)), FailsWith(Code::kUnavailable, "only admin"));
  EXPECT_EQ(Must(gate.Identify("admin", at(101))).role, pb::ROLE_ADMIN);
}

absl::Status CheckSent(const google::protobuf::Message& request) {
  const std::string bytes = request.SerializeAsString();
  google::protobuf::io::ArrayInputStream stream(bytes.data(), static_cast<int>(bytes.size()), 100);
  return rpc::CheckLimits(rpc::MethodOf(*request.GetDescriptor()), bytes.size(), stream);
}

TEST(Rules, CountFieldsAtAnyDepthAndInPackedLists) {
  pb::PutShardRequest nested;
  pb::Stripe& stripe = *nested.mutable_header()->mutable_stripe();
  for (int i = 0; i < 4094; ++i) stripe.add_shards();
  EXPECT_EQ(CheckSent(nested), absl::OkStatus());
  stripe.add_shards();
  EXPECT_THAT(CheckSent(nested), FailsWith(Code::kInvalidArgument, "4096 fields at most"));

  pb::ReadGrantedRequest packed;
  packed.add_chunks()->mutable_nodes()->Resize(500'000, 1);
  EXPECT_THAT(CheckSent(packed), FailsWith(Code::kInvalidArgument, "500000 fields at most"));
}

}  // namespace
}  // namespace evenfs::test
