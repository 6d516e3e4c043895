// Builds the next part of the metadata backup. backup_writer.h describes the whole design.
//
// A part holds the commits since the previous part. While a checkpoint is under way, it also holds
// the next slice of the store's keys, as they are after those commits. Applying the parts in order,
// from the first part of a complete checkpoint, rebuilds the store. Earlier parts are not needed.
#pragma once

#include "common/base/ids.h"
#include "common/crypto/key.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

class BackupPartBuilder {
 public:
  enum class Checkpoint : uint8_t {
    kBegin,
    // Continues the checkpoint that is under way, if any. Begins one if there is no complete one.
    kContinue,
    kPause,  // Adds only commits. Fails with FailedPrecondition if there is no complete checkpoint.
  };

  static absl::StatusOr<BackupPartBuilder> Make(const Reader& reader, Checkpoint checkpoint,
                                                const std::optional<Key>& backup_key);

  const std::string& payload() const { return payload_; }

  // Returns the link for the part's shard headers, and the state that the backup will be in once
  // the part is durable as stripe `id`.
  std::pair<pb::BackupLink, pb::BackupState> MakeLink(StripeId id) const;

 private:
  // Returns false if a commit that is needed is missing from the store's log, or is damaged there.
  absl::StatusOr<bool> AddCommits(const Reader& reader, pb::BackupPart& part);
  absl::Status AddPieceOf(const pb::PackedRecord& logged, pb::BackupPart& part);
  absl::Status AddSlice(const Reader& reader, pb::BackupPart& part);

  std::string payload_;
  pb::VolumeCounters counters_;
  pb::BackupState state_;
  bool sliced_ = false;
};

// Returns the records of a part of an encrypted volume. The encryption is bound to the part's
// position in the chain, so this fails if `link` is not the part's own.
absl::StatusOr<pb::BackupPart> DecryptPart(const pb::BackupPart& encrypted,
                                           const pb::BackupLink& link, const Key& backup_key);

// Returns the size that a new checkpoint would have, after compression and without parity.
uint64_t EstimateCheckpointBytes(const pb::VolumeCounters& counters);

// Whether the chain takes more than `factor` times the space of a new checkpoint. Waiting for that
// keeps the bytes that checkpoints write in proportion to the changes.
bool IsCheckpointDue(const pb::VolumeCounters& counters, double factor);

}  // namespace evenfs::server
