// What goes into the next part of the metadata copy.
//
// The copy is one chain of parts. Each has the commits since the one before and, while a checkpoint
// is under way, the next slice of all the keys as they are after those. Applying the parts in
// order, from the first slice of a complete checkpoint on, gives the store; the parts before are
// not needed.
#pragma once

#include "common/base/ids.h"
#include "common/crypto/key.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

class Draft {
 public:
  enum class Checkpoint : uint8_t {
    kBegin,
    kContinue,  // One also begins if there is no complete one to build on.
    kPause,     // The part gets only commits. That fails if there is nothing to build on.
  };

  static absl::StatusOr<Draft> Make(const Reader& reader, Checkpoint checkpoint,
                                    const std::optional<Key>& copy_key);

  const std::string& payload() const { return payload_; }

  // The part's link, and the copy's state once the part is durable under that id.
  std::pair<pb::CopyLink, pb::CopyState> Name(StripeId id) const;

 private:
  // Says whether the log had every record that was needed.
  absl::StatusOr<bool> AddCommits(const Reader& reader, pb::CopyPart& part);
  absl::Status AddPieceOf(const pb::PackedRecord& logged, pb::CopyPart& part);
  absl::Status AddSlice(const Reader& reader, pb::CopyPart& part);

  std::string payload_;
  pb::Ledger ledger_;
  pb::CopyState state_;
  bool sliced_ = false;
};

// The records of a part of an encrypted volume. They open only at their place in the chain.
absl::StatusOr<pb::CopyPart> OpenPart(const pb::CopyPart& sealed, const pb::CopyLink& link,
                                      const Key& copy_key);

// Compressed, and before parity.
uint64_t EstimateCheckpointBytes(const pb::Ledger& ledger);

// Whether the chain has come to cost `factor` times what a new checkpoint would. So what
// checkpoints write stays in proportion to what has changed.
bool IsCheckpointDue(const pb::Ledger& ledger, double factor);

}  // namespace evenfs::server
