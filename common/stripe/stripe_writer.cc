#include "common/stripe/stripe_writer.h"

#include <deque>

#include "common/base/units.h"
#include "common/io/crc32c.h"
#include "common/stripe/erasure_code.h"
#include "proto/node.pb.h"

namespace evenfs {
namespace {

constexpr size_t kPieceBytes = 512 * kKiB;

// Yields the messages of one shard.
class ShardStream {
 public:
  ShardStream(const std::string& volume, const EncodedStripe& encoded, uint32_t index)
      : payload_(encoded.shards[index]) {
    request_.mutable_header()->set_volume(volume);
    *request_.mutable_header()->mutable_stripe() = encoded.stripe;
    request_.mutable_header()->set_index(index);
    request_.set_crc32c(Crc32c(payload_));
  }

  const pb::PutShardRequest* Next() {
    if (sent_ == payload_.size()) return nullptr;
    if (sent_ > 0) request_.Clear();
    request_.mutable_payload()->assign(payload_.substr(sent_, kPieceBytes));
    sent_ += request_.payload().size();
    return &request_;
  }

  pb::PutShardResponse& response() { return response_; }

 private:
  std::string_view payload_;
  size_t sent_ = 0;
  pb::PutShardRequest request_;
  pb::PutShardResponse response_;
};

using ShardOfStripe = std::pair<const EncodedStripe*, int>;

void WriteShards(NodeDirectory& nodes, const std::vector<ShardOfStripe>& shards,
                 const std::function<bool()>& cancelled, std::vector<WriteFailure>& failures) {
  std::deque<ShardStream> streams;
  rpc::CallGroup calls;
  for (const auto& [encoded, index] : shards) {
    const StripeId stripe{encoded->stripe.id()};
    const NodeId node{encoded->stripe.shards(index).node()};
    const auto done = [&, stripe, node](const absl::Status& status) {
      nodes.NoteShard(node, status.ok());
      if (!status.ok()) failures.push_back({stripe, node, status});
    };
    ShardStream& stream = streams.emplace_back(nodes.volume(), *encoded, index);
    auto call = nodes.PrepareCall(node, stream.response(), cancelled, done);
    if (call.ok()) {
      calls.StartStream(*std::move(call), [&stream] { return stream.Next(); });
    } else {
      done(call.status());
    }
  }
  calls.Wait();
}

}  // namespace

EncodedStripe EncodeStripe(StripeId id, std::vector<std::string> data,
                           std::span<const NodeId> nodes) {
  const auto k = static_cast<uint32_t>(data.size());
  const ErasureCode code(k, static_cast<uint32_t>(nodes.size()) - k);
  std::vector<std::string> parity =
      code.Encode(std::vector<std::string_view>(data.begin(), data.end()));

  EncodedStripe encoded{.shards = std::move(data)};
  std::ranges::move(parity, std::back_inserter(encoded.shards));
  encoded.stripe.set_id(Raw(id));
  encoded.stripe.set_data_shards(k);
  encoded.stripe.set_matrix(code.matrix());
  for (size_t i = 0; i < nodes.size(); ++i) {
    pb::Shard& shard = *encoded.stripe.add_shards();
    shard.set_node(Raw(nodes[i]));
    shard.set_length(static_cast<uint32_t>(encoded.shards[i].size()));
  }
  CHECK(ValidateStripe(encoded.stripe).ok());
  return encoded;
}

std::vector<WriteFailure> WriteStripes(NodeDirectory& nodes, std::span<const EncodedStripe> stripes,
                                       const std::function<bool()>& cancelled) {
  std::vector<ShardOfStripe> doubtful;
  std::vector<ShardOfStripe> rest;
  for (const EncodedStripe& encoded : stripes) {
    for (int index = 0; index < encoded.stripe.shards_size(); ++index) {
      const NodeId node{encoded.stripe.shards(index).node()};
      (nodes.RefusedLastShard(node) ? doubtful : rest).emplace_back(&encoded, index);
    }
  }
  // A node that keeps failing goes first, or each attempt would litter the others with the shards
  // of stripes that are never committed.
  std::vector<WriteFailure> failures;
  if (!doubtful.empty()) WriteShards(nodes, doubtful, cancelled, failures);
  std::erase_if(rest, [&](const ShardOfStripe& shard) {
    return std::ranges::count(failures, StripeId{shard.first->stripe.id()}, &WriteFailure::stripe) >
           0;
  });
  WriteShards(nodes, rest, cancelled, failures);
  return failures;
}

}  // namespace evenfs
