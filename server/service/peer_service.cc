#include "server/service/peer_service.h"

#include "server/auth/secrets.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"
#include "server/store/schema/store_slice.h"

namespace evenfs::server {

absl::Status PeerService::GetCheckpoint(const rpc::Call& /*call*/,
                                        const pb::GetCheckpointRequest& request,
                                        pb::GetCheckpointResponse& response) {
  RETURN_IF_ERROR(metadata_.CheckNotStale());
  const std::unique_ptr<Reader> reader = metadata_.Snapshot();
  ASSIGN_OR_RETURN(const auto mark, reader->Find<pb::LogMark>(keys::kLogMark));
  if (!mark) return absl::FailedPreconditionError("this server runs without etcd");
  response.set_log(mark->log());
  ASSIGN_OR_RETURN(const auto counters, reader->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  response.set_commit(counters.last_commit());
  ASSIGN_OR_RETURN(*response.mutable_secrets(), ReadSecrets(directory_));
  // No key is left out: the mark of an unconfirmed salvage must stop an older server too.
  ASSIGN_OR_RETURN(
      const StoreSlice slice,
      StoreSlice::Read(*reader, request.from(), [](std::string_view /*letter*/) { return false; }));
  *response.mutable_slice() = PackRecord(slice.record);
  response.set_next(slice.next_key);
  return absl::OkStatus();
}

}  // namespace evenfs::server
