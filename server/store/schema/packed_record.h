// Compresses a commit record into the form that the log and the metadata backup keep.
#pragma once

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs::server {

pb::PackedRecord PackRecord(const pb::CommitRecord& record);

// Fails with DataLoss if `packed` is damaged.
absl::StatusOr<pb::CommitRecord> UnpackRecord(const pb::PackedRecord& packed);

// Adds a mutation to `record` that stores `packed` in the log for the metadata backup. `packed` is
// the same record as a serialised PackedRecord.
void AddToLog(pb::CommitRecord& record, std::string_view packed);

}  // namespace evenfs::server
