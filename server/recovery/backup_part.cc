#include "server/copy/draft.h"

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "common/base/units.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"
#include "server/store/schema/store_slice.h"

namespace evenfs::server {
namespace {

constexpr uint64_t kLoggedBytesInPart = 8 * kMiB;
// With the commits before it and a slice after it, this still fits one shard.
constexpr uint64_t kLargestWholeRecordBytes = 24 * kMiB;
// Even an empty part takes some files, and a step in a recovery.
constexpr uint64_t kWeightOfPart = 8 * kKiB;
constexpr uint64_t kBytesForNewItem = 64;

uint64_t ItemsOf(const pb::Ledger& ledger) { return ledger.inodes() + ledger.chunks(); }

std::string PlaceInChain(uint64_t previous, uint64_t last_record) {
  return fmt::format("part {} {}", previous, last_record);
}

}  // namespace

absl::StatusOr<Draft> Draft::Make(const Reader& reader, Checkpoint checkpoint,
                                  const std::optional<Key>& copy_key) {
  Draft draft;
  ASSIGN_OR_RETURN(draft.ledger_, reader.Require<pb::Ledger>(keys::kLedger));
  pb::CopyState& state = draft.state_ = draft.ledger_.copy();
  pb::CopyPart part;
  ASSIGN_OR_RETURN(const bool follows, draft.AddCommits(reader, part));
  // A new volume's log begins with the empty store, of which a checkpoint has no slices.
  if (follows && state.last_part() == 0) state.mutable_complete();
  if (!follows) {
    part.Clear();
    state.Clear();
    state.set_commit(draft.ledger_.copy().commit());
    state.set_last_record(draft.ledger_.last_commit());
  }
  if (checkpoint == Checkpoint::kPause && !state.has_complete())
    return absl::FailedPreconditionError("it needs a checkpoint first");
  if (state.last_record() == draft.ledger_.last_commit() && checkpoint != Checkpoint::kPause &&
      (checkpoint == Checkpoint::kBegin || state.has_begun() || !state.has_complete())) {
    RETURN_IF_ERROR(draft.AddSlice(reader, part));
  }
  if (copy_key) {
    part.set_sealed(copy_key->Seal(part.SerializeAsString(),
                                   PlaceInChain(state.last_part(), state.last_record())));
    part.clear_records();
    ASSIGN_OR_RETURN(*part.mutable_keyring(), reader.Require<pb::Keyring>(keys::kKeyring));
  }
  ASSIGN_OR_RETURN(*part.mutable_volume(), reader.Require<pb::Volume>(keys::kVolume));
  draft.payload_ = part.SerializeAsString();
  return draft;
}

absl::StatusOr<bool> Draft::AddCommits(const Reader& reader, pb::CopyPart& part) {
  for (uint64_t bytes = 0;
       state_.last_record() < ledger_.last_commit() && bytes < kLoggedBytesInPart;) {
    auto found = reader.Find<pb::PackedRecord>(keys::Logged(state_.last_record() + 1));
    // A checkpoint can do without a record that has rotted.
    if (absl::IsDataLoss(found.status())) return false;
    ASSIGN_OR_RETURN(std::optional<pb::PackedRecord> logged, std::move(found));
    if (!logged) return false;
    if (logged->data().size() > kLargestWholeRecordBytes) {
      // A recovery cannot end at a piece, so no commit that is whole may share its part.
      if (part.records().empty()) RETURN_IF_ERROR(AddPieceOf(*logged, part));
      return true;
    }
    state_.set_last_record(state_.last_record() + 1);
    bytes += logged->data().size();
    *part.add_records() = *std::move(logged);
  }
  return true;
}

absl::Status Draft::AddPieceOf(const pb::PackedRecord& logged, pb::CopyPart& part) {
  ASSIGN_OR_RETURN(pb::CommitRecord record, UnpackRecord(logged));
  int next =
      state_.split_record() == record.number() ? static_cast<int>(state_.split_mutations()) : 0;
  pb::CommitRecord piece;
  for (uint64_t bytes = 0; next < record.mutations_size() && bytes < kLargestWholeRecordBytes;
       ++next)
    bytes += (*piece.add_mutations() = std::move(*record.mutable_mutations(next))).ByteSizeLong();
  *part.add_records() = PackRecord(piece);
  state_.set_split_record(record.number());
  state_.set_split_mutations(next);
  if (next == record.mutations_size()) state_.set_last_record(record.number());
  return absl::OkStatus();
}

absl::Status Draft::AddSlice(const Reader& reader, pb::CopyPart& part) {
  pb::CopyState::Checkpoint& begun = *state_.mutable_begun();
  ASSIGN_OR_RETURN(const StoreSlice slice,
                   StoreSlice::Read(reader, begun.next_key(), keys::IsLocal));
  begun.set_next_key(slice.next_key);
  begun.set_bytes(begun.bytes() + (*part.add_records() = PackRecord(slice.record)).data().size());
  begun.set_items(ItemsOf(ledger_));
  sliced_ = true;
  return absl::OkStatus();
}

std::pair<pb::CopyLink, pb::CopyState> Draft::Name(StripeId id) const {
  pb::CopyState state = state_;
  const auto weigh = [&](pb::CopyState::Checkpoint& checkpoint) {
    if (checkpoint.first_part() == 0) checkpoint.set_first_part(Raw(id));
    checkpoint.set_weight(checkpoint.weight() + payload_.size() + kWeightOfPart);
  };
  if (state.has_begun()) weigh(*state.mutable_begun());
  if (state.has_complete()) weigh(*state.mutable_complete());
  if (sliced_ && state.begun().next_key().empty()) {
    *state.mutable_complete() = state.begun();
    state.clear_begun();
  }
  pb::CopyLink link;
  link.set_previous(state.last_part());
  // A recovery must not end in the middle of a commit.
  if (state.split_record() <= state.last_record()) link.set_base(state.complete().first_part());
  if (ledger_.salvaged()) {
    link.set_salvaged_base(link.base());
    link.clear_base();
  }
  link.set_last_record(state.last_record());
  link.set_promised_commit(ledger_.copy().has_complete() ? ledger_.copy().last_record() : 0);
  link.set_seconds(SecondsNow());
  state.set_last_part(Raw(id));
  if (state.has_complete()) state.set_commit(state.last_record());
  return {link, state};
}

absl::StatusOr<pb::CopyPart> OpenPart(const pb::CopyPart& sealed, const pb::CopyLink& link,
                                      const Key& copy_key) {
  const auto plain =
      copy_key.Open(sealed.sealed(), PlaceInChain(link.previous(), link.last_record()));
  RETURN_IF_ERROR(Annotate(plain.status(), "a part of the metadata copy"));
  return ParseRecord<pb::CopyPart>("", plain->view());
}

uint64_t EstimateCheckpointBytes(const pb::Ledger& ledger) {
  const pb::CopyState::Checkpoint& last = ledger.copy().complete();
  const uint64_t items = ItemsOf(ledger);
  if (items >= last.items()) return last.bytes() + (items - last.items()) * kBytesForNewItem;
  return DivideRoundingUp(last.bytes(), last.items()) * items;
}

bool IsCheckpointDue(const pb::Ledger& ledger, double factor) {
  constexpr uint64_t kNegligibleBytes = 8 * kWeightOfPart;
  return static_cast<double>(ledger.copy().complete().weight()) >
         factor * static_cast<double>(EstimateCheckpointBytes(ledger) + kNegligibleBytes);
}

}  // namespace evenfs::server
