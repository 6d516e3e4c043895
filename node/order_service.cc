#include "node/order_service.h"

#include "common/rpc/settings.h"
#include "common/stripe/erasure_code.h"

namespace evenfs::node {

grpc::Status OrderService::Obey(const pb::Authority& authority,
                                const std::function<absl::Status()>& work) {
  absl::Status status = membership_.Admit(authority);
  if (status.ok()) status = work();
  if (!absl::IsCancelled(status)) LogIfError(status, "cannot carry out an order");
  return rpc::ToGrpc(status);
}

Peers OrderService::Meet(const pb::ClusterState& cluster, const Context& context) {
  const absl::MutexLock lock(&mutex_);
  if (!peers_) peers_.emplace(membership_.identity().volume(), NodeDirectory::Caller::kUpkeep);
  peers_->Update(cluster);
  return {*peers_, [&context] { return context.IsCancelled(); }};
}

grpc::Status OrderService::DescribeDisk(Context* /*context*/,
                                        const pb::DescribeDiskRequest* /*request*/,
                                        pb::DescribeDiskResponse* response) {
  *response->mutable_identity() = membership_.identity();
  *response->mutable_seen() = membership_.seen();
  for (const StripeGroup group : store_.Groups()) response->add_groups(Raw(group));
  return grpc::Status::OK;
}

grpc::Status OrderService::ListShards(Context* /*context*/, const pb::ListShardsRequest* request,
                                      pb::ListShardsResponse* response) {
  return Obey(request->authority(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      response->set_token(token_);
    }
    ASSIGN_OR_RETURN(const auto names, store_.List(StripeGroup{request->group()}));
    response->mutable_shards()->Add(names.begin(), names.end());
    if (!request->with_headers()) return absl::OkStatus();
    for (const pb::ShardName& name : names) {
      const auto shard =
          store_.OpenShard(request->authority().volume(), StripeId{name.stripe()}, name.index());
      LogIfError(shard.status(), "leaving a shard out");
      if (shard.ok()) *response->add_headers() = shard->header();
    }
    return absl::OkStatus();
  });
}

grpc::Status OrderService::DeleteShards(Context* /*context*/,
                                        const pb::DeleteShardsRequest* request,
                                        pb::DeleteShardsResponse* response) {
  return Obey(request->authority(), [&] {
    absl::Status outcome;
    for (const pb::ShardName& name : request->shards()) {
      const absl::MutexLock lock(&mutex_);
      if (request->token() != token_) return absl::AbortedError("the listing is out of date");
      // One file that will not go must not keep the rest.
      const auto freed = store_.Delete(StripeId{name.stripe()}, name.index());
      outcome.Update(freed.status());
      response->set_freed_bytes(response->freed_bytes() + freed.value_or(0));
    }
    ASSIGN_OR_RETURN(*response->mutable_report(), reporter_.Report());
    reporter_.due().Signal();
    return outcome;
  });
}

grpc::Status OrderService::CheckShards(Context* context, const pb::CheckShardsRequest* request,
                                       pb::CheckShardsResponse* response) {
  return Obey(request->authority(), [&] {
    for (const pb::ShardHeader& header : request->shards()) {
      if (context->IsCancelled()) return absl::CancelledError("interrupted");
      const auto shard =
          store_.OpenShard(header.volume(), StripeId{header.stripe().id()}, header.index());
      response->add_problems(Message(
          Annotate(shard.ok() ? shard->Check(header, request->deep()) : shard.status(),
                   fmt::format("shard {} of stripe {}", header.index(), header.stripe().id()))));
    }
    return absl::OkStatus();
  });
}

grpc::Status OrderService::Probe(Context* /*context*/, const pb::ProbeRequest* request,
                                 pb::ProbeResponse* response) {
  return Obey(request->authority(), [&] {
    if (request->bytes() > kLargestShardBytes)
      return absl::InvalidArgumentError("the probe is too large");
    std::string& payload = *response->mutable_payload();
    for (const pb::ShardName& name : request->shards()) {
      const auto wanted = static_cast<uint32_t>(request->bytes() - payload.size());
      if (wanted == 0) break;
      const auto shard =
          store_.OpenShard(request->authority().volume(), StripeId{name.stripe()}, name.index());
      // A shard that has gone or is damaged says nothing of speed, and is the scrub's business.
      if (!shard.ok()) continue;
      const uint32_t length =
          shard->header().stripe().shards(static_cast<int>(name.index())).length();
      payload += shard->Read(0, std::min(length, wanted)).value_or("");
    }
    payload.resize(request->bytes());
    return absl::OkStatus();
  });
}

grpc::Status OrderService::RebuildShards(Context* context, const pb::RebuildShardsRequest* request,
                                         pb::RebuildShardsResponse* response) {
  return Obey(request->authority(), [&] {
    {
      const absl::MutexLock lock(&mutex_);
      ++token_;
    }
    absl::Status status =
        node::RebuildShards(Meet(request->cluster(), *context), store_, *request, *response);
    reporter_.due().Signal();
    return status;
  });
}

grpc::Status OrderService::RewriteChunks(Context* context, const pb::RewriteChunksRequest* request,
                                         pb::RewriteChunksResponse* response) {
  return Obey(request->authority(), [&] {
    return node::RewriteChunks(Meet(request->cluster(), *context), *request, *response);
  });
}

grpc::Status OrderService::VerifyStripe(Context* context, const pb::VerifyStripeRequest* request,
                                        pb::VerifyStripeResponse* response) {
  return Obey(request->authority(), [&] {
    return node::VerifyStripe(Meet(request->cluster(), *context), *request, *response);
  });
}

}  // namespace evenfs::node
