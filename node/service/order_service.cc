#include "node/service/order_service.h"

#include "common/stripe/erasure_code.h"

namespace evenfs::node {

absl::Status OrderService::Obey(const pb::Authority& authority,
                                const std::function<absl::Status()>& work) {
  absl::Status status = membership_.Admit(authority);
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
  for (const StripeGroup group : store_.Groups()) response.add_groups(Raw(group));
  return absl::OkStatus();
}

absl::Status OrderService::ListShards(const rpc::Call& /*call*/,
                                      const pb::ListShardsRequest& request,
                                      pb::ListShardsResponse& response) {
  return Obey(request.authority(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      response.set_token(token_);
    }
    ASSIGN_OR_RETURN(const auto names, store_.List(StripeGroup{request.group()}));
    response.mutable_shards()->Add(names.begin(), names.end());
    if (!request.with_headers()) return absl::OkStatus();
    for (const pb::ShardName& name : names) {
      const auto shard =
          store_.OpenShard(request.authority().volume(), StripeId{name.stripe()}, name.index());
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
  return Obey(request.authority(), [&] {
    absl::Status outcome;
    for (const pb::ShardName& name : request.shards()) {
      const absl::MutexLock lock(&mutex_);
      if (request.token() != token_) return absl::AbortedError("the listing is out of date");
      // One file that will not go must not keep the rest.
      const auto freed = store_.Delete(StripeId{name.stripe()}, name.index());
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
  return Obey(request.authority(), [&] {
    for (const pb::ShardHeader& header : request.shards()) {
      if (call.Cancelled()) return absl::CancelledError("interrupted");
      const auto shard =
          store_.OpenShard(header.volume(), StripeId{header.stripe().id()}, header.index());
      const absl::Status verdict =
          shard.ok() ? shard->Check(header, request.deep()) : shard.status();
      // Any problem that is listed counts as damage, which a shortage or a hang is not.
      if (absl::IsUnavailable(verdict)) return verdict;
      response.add_problems(Message(Annotate(
          verdict, fmt::format("shard {} of stripe {}", header.index(), header.stripe().id()))));
    }
    return absl::OkStatus();
  });
}

absl::Status OrderService::Probe(const rpc::Call& /*call*/, const pb::ProbeRequest& request,
                                 pb::ProbeResponse& response) {
  return Obey(request.authority(), [&] {
    if (request.bytes() > kLargestShardBytes)
      return absl::InvalidArgumentError("the probe is too large");
    std::string& payload = *response.mutable_payload();
    for (const pb::ShardName& name : request.shards()) {
      const auto wanted = static_cast<uint32_t>(request.bytes() - payload.size());
      if (wanted == 0) break;
      const auto shard =
          store_.OpenShard(request.authority().volume(), StripeId{name.stripe()}, name.index());
      // A shard that has gone or is damaged says nothing of speed, and is the scrub's business.
      if (!shard.ok()) continue;
      const uint32_t length =
          shard->header().stripe().shards(static_cast<int>(name.index())).length();
      payload += shard->Read(0, std::min(length, wanted)).value_or("");
    }
    payload.resize(request.bytes());
    return absl::OkStatus();
  });
}

absl::Status OrderService::RebuildShards(const rpc::Call& call,
                                         const pb::RebuildShardsRequest& request,
                                         pb::RebuildShardsResponse& response) {
  return Obey(request.authority(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      ++token_;
    }
    absl::Status status = node::RebuildShards(peers_.Meet(request.cluster(), call.cancelled()),
                                              store_, request, response);
    reporter_.due().Signal();
    return status;
  });
}

absl::Status OrderService::RewriteChunks(const rpc::Call& call,
                                         const pb::RewriteChunksRequest& request,
                                         pb::RewriteChunksResponse& response) {
  return Obey(request.authority(), [&] {
    return node::RewriteChunks(peers_.Meet(request.cluster(), call.cancelled()), request, response);
  });
}

absl::Status OrderService::VerifyStripe(const rpc::Call& call,
                                        const pb::VerifyStripeRequest& request,
                                        pb::VerifyStripeResponse& response) {
  return Obey(request.authority(), [&] {
    return node::VerifyStripe(peers_.Meet(request.cluster(), call.cancelled()), request, response);
  });
}

}  // namespace evenfs::node
