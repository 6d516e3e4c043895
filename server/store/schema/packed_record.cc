#include "server/store/schema/packed_record.h"

#include "common/chunk/packed_message.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

pb::PackedRecord PackRecord(const pb::CommitRecord& record) {
  return PackMessage(record, /*zstd_level=*/1);
}

absl::StatusOr<pb::CommitRecord> UnpackRecord(const pb::PackedRecord& packed) {
  ASSIGN_OR_RETURN(const Buffer bytes, UnpackChunk(packed.data(), packed.packing()));
  return ParseRecord<pb::CommitRecord>("", bytes.view());
}

void AddToLog(pb::CommitRecord& record, std::string_view packed) {
  pb::CommitRecord::Mutation& entry = *record.add_mutations();
  entry.set_key(keys::Logged(record.number()));
  entry.set_value(packed.data(), packed.size());
}

}  // namespace evenfs::server
