#include "node/shard_service.h"

#include "common/base/units.h"
#include "common/rpc/settings.h"

namespace evenfs::node {
namespace {

constexpr int kMostRanges = 4096;
constexpr uint64_t kLargestReadBytes = 80 * kMiB;

}  // namespace

grpc::Status ShardService::PutShard(grpc::ServerContext* /*context*/,
                                    grpc::ServerReader<pb::PutShardRequest>* stream,
                                    pb::PutShardResponse* /*response*/) {
  const absl::Status status = Put(*stream);
  reporter_.due().Signal();
  LogIfError(status, "cannot store a shard");
  return rpc::ToGrpc(status);
}

grpc::Status ShardService::ReadRanges(grpc::ServerContext* /*context*/,
                                      const pb::ReadRangesRequest* request,
                                      pb::ReadRangesResponse* response) {
  return rpc::ToGrpc(Read(*request, *response));
}

absl::Status ShardService::Put(grpc::ServerReader<pb::PutShardRequest>& stream) {
  pb::PutShardRequest message;
  if (!stream.Read(&message)) return absl::InvalidArgumentError("the stream is empty");
  const pb::ShardHeader header = message.header();
  RETURN_IF_ERROR(membership_.CheckVolume(header.volume()));
  if (!message.upkeep()) reporter_.NoteMountCall();
  if (message.terms().has_standing()) {
    RETURN_IF_ERROR(membership_.Hear(message.terms().standing()));
    RETURN_IF_ERROR(membership_.Save());
  }
  bool first = true;
  return store_.Put(header, message.terms().use_reserve(), [&]() -> std::string_view {
    if (std::exchange(first, false) && !message.payload().empty()) return message.payload();
    return stream.Read(&message) ? message.payload() : std::string_view();
  });
}

absl::Status ShardService::Read(const pb::ReadRangesRequest& request,
                                pb::ReadRangesResponse& response) const {
  RETURN_IF_ERROR(membership_.CheckVolume(request.volume()));
  if (!request.upkeep()) reporter_.NoteMountCall();
  uint64_t bytes = 0;
  for (const pb::ShardRange& range : request.ranges()) bytes += range.length();
  if (request.ranges_size() > kMostRanges || bytes > kLargestReadBytes) {
    return Error(Code::kInvalidArgument, "a call may ask for {} ranges and {} at most", kMostRanges,
                 FormatSize(kLargestReadBytes));
  }
  absl::StatusOr<ShardReader> shard;
  for (const pb::ShardRange& range : request.ranges()) {
    if (!shard.ok() || shard->header().stripe().id() != range.stripe() ||
        shard->header().index() != range.index()) {
      shard = store_.OpenShard(request.volume(), StripeId{range.stripe()}, range.index());
    }
    auto data = shard.ok() ? shard->Read(range.offset(), range.length()) : shard.status();
    pb::ReadRangesResponse::Result& result = *response.add_results();
    if (data.ok()) {
      result.set_data(*std::move(data));
      continue;
    }
    LogIfError(data.status(), fmt::format("shard {} of stripe {}", range.index(), range.stripe()));
    result.set_error_code(data.status().raw_code());
    result.set_error(Message(data.status()));
  }
  return absl::OkStatus();
}

}  // namespace evenfs::node
