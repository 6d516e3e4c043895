#include "node/service/order_service.h"

#include "common/stripe/erasure_code.h"

namespace evenfs::node {

absl::Status OrderService::RunFenced(const pb::OrderFence& fence,
                                     const std::function<absl::Status()>& work) {
  absl::Status status = membership_.Admit(fence);
  if (status.ok()) status = work();
  if (!absl::IsCancelled(status)) LogIfError(status, "cannot carry out an order");
  return status;
}

rpc::Methods OrderService::Methods() {
  return {rpc::Unary(this, &OrderService::DescribeDisk),
          rpc::Unary(this, &OrderService::ListShards),
          rpc::Unary(this, &OrderService::DeleteShards),
          rpc::Unary(this, &OrderService::CheckShards),
          rpc::Unary(this, &OrderService::Probe),
          rpc::Unary(this, &OrderService::RebuildShards),
          rpc::Unary(this, &OrderService::RewriteChunks),
          rpc::Unary(this, &OrderService::VerifyStripe)};
}

absl::Status OrderService::DescribeDisk(const rpc::Call& /*call*/,
                                        const pb::DescribeDiskRequest& /*request*/,
                                        pb::DescribeDiskResponse& response) {
  *response.mutable_identity() = membership_.identity();
  *response.mutable_seen() = membership_.seen();
  *response.mutable_features() = membership_.features().Get().ToList();
  for (const StripeGroup group : store_.Groups()) response.add_groups(Raw(group));
  return absl::OkStatus();
}

absl::Status OrderService::ListShards(const rpc::Call& /*call*/,
                                      const pb::ListShardsRequest& request,
                                      pb::ListShardsResponse& response) {
  return RunFenced(request.fence(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      response.set_token(listing_token_);
    }
    ASSIGN_OR_RETURN(const auto ids, store_.List(StripeGroup{request.group()}));
    response.mutable_shards()->Add(ids.begin(), ids.end());
    if (!request.with_headers()) return absl::OkStatus();
    for (const pb::ShardId& id : ids) {
      const auto shard =
          store_.OpenShard(request.fence().volume(), StripeId{id.stripe()}, id.index());
      if (absl::IsUnavailable(shard.status())) return shard.status();
      LogIfError(shard.status(), "leaving a shard out");
      if (shard.ok()) *response.add_headers() = shard->header();
    }
    return absl::OkStatus();
  });
}

absl::Status OrderService::DeleteShards(const rpc::Call& /*call*/,
                                        const pb::DeleteShardsRequest& request,
                                        pb::DeleteShardsResponse& response) {
  return RunFenced(request.fence(), [&] {
    absl::Status outcome;
    for (const pb::ShardId& id : request.shards()) {
      const absl::MutexLock lock(&mutex_);
      if (request.token() != listing_token_)
        return absl::AbortedError("the listing is out of date");
      // A file that cannot be deleted must not prevent the deletion of the rest.
      const auto freed = store_.Delete(StripeId{id.stripe()}, id.index());
      outcome.Update(freed.status());
      response.set_freed_bytes(response.freed_bytes() + freed.value_or(0));
    }
    outcome.Update(store_.MeasureSpace());
    *response.mutable_report() = reporter_.Report();
    reporter_.due().Signal();
    return outcome;
  });
}

absl::Status OrderService::CheckShards(const rpc::Call& call, const pb::CheckShardsRequest& request,
                                       pb::CheckShardsResponse& response) {
  return RunFenced(request.fence(), [&] {
    for (const pb::ShardHeader& header : request.shards()) {
      if (call.Cancelled()) return absl::CancelledError("interrupted");
      const auto shard =
          store_.OpenShard(header.volume(), StripeId{header.stripe().id()}, header.index());
      const absl::Status result =
          shard.ok() ? shard->Check(header, request.deep()) : shard.status();
      // The server treats every listed problem as damage, so a shortage or a hang fails the call.
      if (absl::IsUnavailable(result)) return result;
      response.add_problems(Message(Annotate(
          result, fmt::format("shard {} of stripe {}", header.index(), header.stripe().id()))));
    }
    return absl::OkStatus();
  });
}

absl::Status OrderService::Probe(const rpc::Call& /*call*/, const pb::ProbeRequest& request,
                                 pb::ProbeResponse& response) {
  return RunFenced(request.fence(), [&] {
    if (request.bytes() > kMaxShardBytes)
      return absl::InvalidArgumentError("the probe is too large");
    std::string& payload = *response.mutable_payload();
    for (const pb::ShardId& id : request.shards()) {
      const auto wanted = static_cast<uint32_t>(request.bytes() - payload.size());
      if (wanted == 0) break;
      const auto shard =
          store_.OpenShard(request.fence().volume(), StripeId{id.stripe()}, id.index());
      // A missing or damaged shard says nothing about speed, and is left for the scrub to find.
      if (!shard.ok()) continue;
      const uint32_t length =
          shard->header().stripe().shards(static_cast<int>(id.index())).length();
      payload += shard->Read(0, std::min(length, wanted)).value_or("");
    }
    payload.resize(request.bytes());
    return absl::OkStatus();
  });
}

absl::Status OrderService::RebuildShards(const rpc::Call& call,
                                         const pb::RebuildShardsRequest& request,
                                         pb::RebuildShardsResponse& response) {
  return RunFenced(request.fence(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      ++listing_token_;
    }
    absl::Status status = node::RebuildShards(peers_.ForOrder(request.cluster(), call.cancelled()),
                                              store_, request, response);
    reporter_.due().Signal();
    return status;
  });
}

absl::Status OrderService::RewriteChunks(const rpc::Call& call,
                                         const pb::RewriteChunksRequest& request,
                                         pb::RewriteChunksResponse& response) {
  return RunFenced(request.fence(), [&] {
    absl::Status status = node::RewriteChunks(peers_.ForOrder(request.cluster(), call.cancelled()),
                                              store_, request, response);
    reporter_.due().Signal();
    return status;
  });
}

absl::Status OrderService::VerifyStripe(const rpc::Call& call,
                                        const pb::VerifyStripeRequest& request,
                                        pb::VerifyStripeResponse& response) {
  return RunFenced(request.fence(), [&] {
    return node::VerifyStripe(peers_.ForOrder(request.cluster(), call.cancelled()), request,
                              response);
  });
}

}  // namespace evenfs::node
