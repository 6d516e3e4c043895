// Commit records as the log and the metadata copy keep them.
#pragma once

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs::server {

pb::PackedRecord PackRecord(const pb::CommitRecord& record);

// Fails with DataLoss if it is damaged.
absl::StatusOr<pb::CommitRecord> UnpackRecord(const pb::PackedRecord& packed);

// Has the record also put itself, as a serialised PackedRecord, in the log for the metadata copy.
void AddToLog(pb::CommitRecord& record, std::string_view packed);

}  // namespace evenfs::server
