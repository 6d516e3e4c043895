// The count of a request's fields, which is taken before the request is parsed.

#include "common/rpc/method.h"
#include "common/rpc/serve/method_access.h"
#include "google/protobuf/io/zero_copy_stream_impl_lite.h"
#include "proto/node.pb.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

// Repeated, a message is still one, and its lists grow. So a short input can reach a limit.
void CountRequest(std::string_view input) {
  if (input.empty()) return;
  std::string bytes;
  while (bytes.size() < 10'000) bytes += input;
  google::protobuf::io::ArrayInputStream stream(bytes.data(), static_cast<int>(bytes.size()), 999);
  const auto& method = rpc::MethodOf(*pb::PutShardRequest::descriptor());
  pb::PutShardRequest request;
  if (rpc::CheckLimits(method, bytes.size(), stream).ok() && request.ParseFromString(bytes))
    CHECK(request.header().stripe().shards_size() <= 4096);
}

std::vector<std::string> RequestSeeds() {
  pb::PutShardRequest request;
  request.set_payload("payload");
  for (int i = 0; i < 20; ++i) request.mutable_header()->mutable_stripe()->add_shards();
  return {request.SerializeAsString()};
}

}  // namespace

FuzzTarget RequestTarget() { return {"request", CountRequest, RequestSeeds}; }

}  // namespace evenfs::test
