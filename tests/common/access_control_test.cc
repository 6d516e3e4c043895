#include "common/rpc/access_control.h"

#include "common/rpc/method.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

TEST(AccessControl, GoesByExpiryAndTrustsOnlyAdminsOnceItHasNotHeardForLong) {
  const auto at = [](int seconds) { return absl::FromUnixSeconds(seconds); };
  pb::AccessList access_list;
  access_list.set_grant_key(std::string(Key::kSize, 'g'));
  for (const pb::Role role : {pb::ROLE_ADMIN, pb::ROLE_NODE, pb::ROLE_MOUNT}) {
    pb::AccessEntry& each = *access_list.add_admitted();
    each.set_key(std::string(rpc::RoleName(role)));
    each.set_role(role);
    if (role == pb::ROLE_MOUNT) each.set_expires_seconds(50);
  }
  rpc::AccessControl access_control(nullptr, nullptr);
  access_control.Admit(access_list);
  access_control.TrustUntil(at(100));
  const auto identify = [&](const char* key, int seconds) {
    return access_control.Identify(key, at(seconds), at(seconds));
  };
  EXPECT_EQ(Must(identify("mount", 49)).role, pb::ROLE_MOUNT);
  EXPECT_THAT(identify("mount", 50), FailsWith(Code::kUnauthenticated, "expired"));
  EXPECT_THAT(identify("other", 50), FailsWith(Code::kUnauthenticated, "revoked"));
  EXPECT_EQ(Must(identify("node", 100)).role, pb::ROLE_NODE);
  EXPECT_THAT(identify("node", 101), FailsWith(Code::kUnavailable, "only admin"));
  EXPECT_EQ(Must(identify("admin", 101)).role, pb::ROLE_ADMIN);
}

}  // namespace
}  // namespace evenfs::test
