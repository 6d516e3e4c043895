// Commit records as the log and the metadata copy keep them.
#pragma once

#include "absl/status/statusor.h"
#include "proto/records.pb.h"

namespace evenfs::server {

pb::PackedRecord PackRecord(const pb::CommitRecord& record);

// Fails with DataLoss if it is damaged.
absl::StatusOr<pb::CommitRecord> UnpackRecord(const pb::PackedRecord& packed);

}  // namespace evenfs::server
