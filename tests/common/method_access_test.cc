#include "common/rpc/serve/method_access.h"

#include "common/rpc/method.h"
#include "google/protobuf/io/zero_copy_stream_impl_lite.h"
#include "proto/node.pb.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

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
