#include "server/recovery/backup_part.h"

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"
#include "server/store/schema/store_slice.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kLoggedBytesInPart = 8 * kMiB;
// A larger commit is split over several parts. A commit of this size still fits in one shard,
// together with the commits before it and a slice after it.
constexpr uint64_t kMaxWholeRecordBytes = 24 * kMiB;
// The bytes charged for each part besides its payload. Even an empty part costs some shard files,
// and a step in a recovery.
constexpr uint64_t kWeightOfPart = 8 * kKiB;
constexpr uint64_t kBytesForNewItem = 64;

uint64_t ItemsOf(const pb::VolumeCounters& counters) {
  constexpr uint64_t kItemsInTreeBlock = 16;
  return counters.inodes() - counters.shared_inodes() + counters.chunks() +
         kItemsInTreeBlock * counters.tree_blocks();
}

std::string PlaceInChain(uint64_t previous, uint64_t last_record) {
  return fmt::format("part {} {}", previous, last_record);
}

}  // namespace

absl::StatusOr<BackupPartBuilder> BackupPartBuilder::Make(const Reader& reader,
                                                          Checkpoint checkpoint,
                                                          const std::optional<Key>& backup_key) {
  BackupPartBuilder builder;
  ASSIGN_OR_RETURN(builder.counters_, reader.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  pb::BackupState& state = builder.state_ = builder.counters_.backup();
  pb::BackupPart part;
  ASSIGN_OR_RETURN(const bool follows, builder.AddCommits(reader, part));
  // A new volume's log starts from the empty store, so it counts as a complete checkpoint.
  if (follows && state.last_part() == 0) state.mutable_complete();
  if (!follows) {
    part.Clear();
    state.Clear();
    state.set_commit(builder.counters_.backup().commit());
    state.set_last_record(builder.counters_.last_commit());
  }
  if (checkpoint == Checkpoint::kPause && !state.has_complete())
    return absl::FailedPreconditionError("it needs a checkpoint first");
  if (state.last_record() == builder.counters_.last_commit() && checkpoint != Checkpoint::kPause &&
      (checkpoint == Checkpoint::kBegin || state.has_begun() || !state.has_complete())) {
    RETURN_IF_ERROR(builder.AddSlice(reader, part));
  }
  if (backup_key) {
    part.set_encrypted(backup_key->Encrypt(part.SerializeAsString(),
                                           PlaceInChain(state.last_part(), state.last_record())));
    part.clear_records();
    ASSIGN_OR_RETURN(*part.mutable_keyring(), reader.Require<pb::Keyring>(keys::kKeyring));
  }
  ASSIGN_OR_RETURN(*part.mutable_volume(), reader.Require<pb::Volume>(keys::kVolume));
  builder.payload_ = part.SerializeAsString();
  return builder;
}

absl::StatusOr<bool> BackupPartBuilder::AddCommits(const Reader& reader, pb::BackupPart& part) {
  for (uint64_t bytes = 0;
       state_.last_record() < counters_.last_commit() && bytes < kLoggedBytesInPart;) {
    auto found = reader.Find<pb::PackedRecord>(keys::Logged(state_.last_record() + 1));
    // A damaged log record is treated as missing. A new checkpoint does not need it.
    if (absl::IsDataLoss(found.status())) return false;
    ASSIGN_OR_RETURN(std::optional<pb::PackedRecord> logged, std::move(found));
    if (!logged) return false;
    if (logged->data().size() > kMaxWholeRecordBytes) {
      // This commit must be split. A recovery cannot end at a part that ends in mid-commit, so the
      // whole commits before it go into a part of their own.
      if (part.records().empty()) RETURN_IF_ERROR(AddPieceOf(*logged, part));
      return true;
    }
    state_.set_last_record(state_.last_record() + 1);
    bytes += logged->data().size();
    *part.add_records() = *std::move(logged);
  }
  return true;
}

absl::Status BackupPartBuilder::AddPieceOf(const pb::PackedRecord& logged, pb::BackupPart& part) {
  ASSIGN_OR_RETURN(pb::CommitRecord record, UnpackRecord(logged));
  int next =
      state_.split_record() == record.number() ? static_cast<int>(state_.split_mutations()) : 0;
  pb::CommitRecord piece;
  for (uint64_t bytes = 0; next < record.mutations_size() && bytes < kMaxWholeRecordBytes; ++next)
    bytes += (*piece.add_mutations() = std::move(*record.mutable_mutations(next))).ByteSizeLong();
  *part.add_records() = PackRecord(piece);
  state_.set_split_record(record.number());
  state_.set_split_mutations(next);
  if (next == record.mutations_size()) state_.set_last_record(record.number());
  return absl::OkStatus();
}

absl::Status BackupPartBuilder::AddSlice(const Reader& reader, pb::BackupPart& part) {
  pb::BackupState::Checkpoint& begun = *state_.mutable_begun();
  ASSIGN_OR_RETURN(const StoreSlice slice,
                   StoreSlice::Read(reader, begun.next_key(), keys::IsLocal));
  begun.set_next_key(slice.next_key);
  begun.set_bytes(begun.bytes() + (*part.add_records() = PackRecord(slice.record)).data().size());
  begun.set_items(ItemsOf(counters_));
  sliced_ = true;
  return absl::OkStatus();
}

std::pair<pb::BackupLink, pb::BackupState> BackupPartBuilder::MakeLink(StripeId id) const {
  pb::BackupState state = state_;
  const auto weigh = [&](pb::BackupState::Checkpoint& checkpoint) {
    if (checkpoint.first_part() == 0) checkpoint.set_first_part(Raw(id));
    checkpoint.set_weight(checkpoint.weight() + payload_.size() + kWeightOfPart);
  };
  if (state.has_begun()) weigh(*state.mutable_begun());
  if (state.has_complete()) weigh(*state.mutable_complete());
  if (sliced_ && state.begun().next_key().empty()) {
    *state.mutable_complete() = state.begun();
    state.clear_begun();
  }
  pb::BackupLink link;
  link.set_previous(state.last_part());
  // A part that ends in mid-commit gets no base, so that no recovery ends at it.
  if (state.split_record() <= state.last_record()) link.set_base(state.complete().first_part());
  if (counters_.salvaged()) {
    link.set_salvaged_base(link.base());
    link.clear_base();
  }
  link.set_last_record(state.last_record());
  link.set_promised_commit(counters_.backup().has_complete() ? counters_.backup().last_record()
                                                             : 0);
  link.set_seconds(SecondsNow());
  state.set_last_part(Raw(id));
  if (state.has_complete()) state.set_commit(state.last_record());
  return {link, state};
}

absl::StatusOr<pb::BackupPart> DecryptPart(const pb::BackupPart& encrypted,
                                           const pb::BackupLink& link, const Key& backup_key) {
  const auto plain =
      backup_key.Decrypt(encrypted.encrypted(), PlaceInChain(link.previous(), link.last_record()));
  RETURN_IF_ERROR(Annotate(plain.status(), "a part of the metadata backup"));
  return ParseRecord<pb::BackupPart>("", plain->view());
}

uint64_t EstimateCheckpointBytes(const pb::VolumeCounters& counters) {
  const pb::BackupState::Checkpoint& last = counters.backup().complete();
  const uint64_t items = ItemsOf(counters);
  if (items >= last.items()) return last.bytes() + (items - last.items()) * kBytesForNewItem;
  return DivideRoundingUp(last.bytes(), last.items()) * items;
}

bool IsCheckpointDue(const pb::VolumeCounters& counters, double factor) {
  constexpr uint64_t kNegligibleBytes = 8 * kWeightOfPart;
  return static_cast<double>(counters.backup().complete().weight()) >
         factor * static_cast<double>(EstimateCheckpointBytes(counters) + kNegligibleBytes);
}

}  // namespace evenfs::server
