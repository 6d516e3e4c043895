#include "server/service/read_feedback.h"

#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

// Returns the reported reads that lie in `scope`. A confined mount must not be able to cause hot
// replicas of other scopes' shards.
absl::StatusOr<google::protobuf::RepeatedPtrField<pb::ShardRead>> ReadsInScope(
    const Reader& reader, Scope scope, const pb::RenewSessionRequest& request) {
  if (scope == Scope{}) return request.reads();
  google::protobuf::RepeatedPtrField<pb::ShardRead> reads;
  for (const pb::ShardRead& read : request.reads()) {
    ASSIGN_OR_RETURN(const auto record,
                     reader.Find<pb::StripeRecord>(keys::Stripe(StripeId{read.stripe()})));
    if (record && record->stripe().scope() == Raw(scope) &&
        read.index() < record->stripe().data_shards())
      *reads.Add() = read;
  }
  return reads;
}

}  // namespace

absl::Status ReadFeedback::Take(Scope scope, const pb::RenewSessionRequest& request,
                                pb::RenewSessionResponse& response) {
  suspects_.Report(request.suspect_stripes());
  registry_.NoteRenewal(request);
  prober_.NoteTraffic(std::vector(request.traffic().begin(), request.traffic().end()));
  if (hot_replicas_.budget_bytes() > 0) {
    ASSIGN_OR_RETURN(const auto reads, ReadsInScope(*metadata_.Snapshot(), scope, request));
    read_tracker_.Report(reads, MonotonicNow());
    *response.mutable_hot() = hot_replicas_.Describe(scope, request.hot_version());
  }
  return absl::OkStatus();
}

}  // namespace evenfs::server
