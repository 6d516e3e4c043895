#include "node/shard_service.h"

#include "common/base/units.h"
#include "common/rpc/settings.h"

namespace evenfs::node {
namespace {

constexpr int kMostRanges = 4096;
constexpr uint64_t kLargestReadBytes = 80 * kMiB;

}  // namespace

void ShardService::SetVolume(std::string volume) {
  const absl::MutexLock lock(&mutex_);
  volume_ = std::move(volume);
}

absl::Status ShardService::CheckVolume(const std::string& volume) const {
  const absl::MutexLock lock(&mutex_);
  if (!volume_.empty() && volume == volume_) return absl::OkStatus();
  return absl::FailedPreconditionError("the disk at this address is not part of the volume");
}

grpc::Status ShardService::PutShard(grpc::ServerContext* /*context*/,
                                    grpc::ServerReader<pb::PutShardRequest>* stream,
                                    pb::PutShardResponse* /*response*/) {
  const absl::Status status = Put(*stream);
  stored_.Signal();
  LogIfError(status, "cannot store a shard");
  return rpc::ToGrpc(status);
}

grpc::Status ShardService::ReadRanges(grpc::ServerContext* /*context*/,
                                      const pb::ReadRangesRequest* request,
                                      pb::ReadRangesResponse* response) {
  return rpc::ToGrpc(Read(*request, *response));
}

grpc::Status ShardService::CheckShards(grpc::ServerContext* context,
                                       const pb::CheckShardsRequest* request,
                                       pb::CheckShardsResponse* response) {
  for (const pb::ShardHeader& header : request->shards()) {
    if (context->IsCancelled()) return grpc::Status::CANCELLED;
    if (const absl::Status mine = CheckVolume(header.volume()); !mine.ok())
      return rpc::ToGrpc(mine);
    const auto shard =
        store_.OpenShard(header.volume(), StripeId{header.stripe().id()}, header.index());
    response->add_problems(Message(
        Annotate(shard.ok() ? shard->Check(header, request->deep()) : shard.status(),
                 fmt::format("shard {} of stripe {}", header.index(), header.stripe().id()))));
  }
  return grpc::Status::OK;
}

absl::Status ShardService::Put(grpc::ServerReader<pb::PutShardRequest>& stream) {
  pb::PutShardRequest message;
  if (!stream.Read(&message)) return absl::InvalidArgumentError("the stream is empty");
  const pb::ShardHeader header = message.header();
  RETURN_IF_ERROR(CheckVolume(header.volume()));
  bool first = true;
  return store_.Put(header, message.crc32c(), [&]() -> std::string_view {
    if (std::exchange(first, false) && !message.payload().empty()) return message.payload();
    return stream.Read(&message) ? message.payload() : std::string_view();
  });
}

absl::Status ShardService::Read(const pb::ReadRangesRequest& request,
                                pb::ReadRangesResponse& response) const {
  RETURN_IF_ERROR(CheckVolume(request.volume()));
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
