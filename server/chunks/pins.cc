#include "server/chunks/pins.h"

#include <algorithm>

#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status Pins::PinChunks(const Batch& batch,
                             const std::function<absl::StatusOr<std::vector<ChunkId>>()>& find) {
  const absl::ReaderMutexLock not_collecting(&collecting_);
  ASSIGN_OR_RETURN(const std::vector<ChunkId> chunks, find());
  const absl::MutexLock lock(&mutex_);
  batches_[KeyOf(batch)].chunks.insert(chunks.begin(), chunks.end());
  return absl::OkStatus();
}

absl::Status Pins::WithoutNewPins(const std::function<absl::Status()>& commit) {
  const absl::MutexLock collecting(&collecting_);
  return commit();
}

absl::Status Pins::WithAllPinned(const std::function<absl::Status()>& work) {
  {
    const absl::ReaderMutexLock not_collecting(&collecting_);
    ++pinning_all_;
  }
  absl::Status status = work();
  --pinning_all_;
  return status;
}

bool Pins::IsPinned(ChunkId chunk) const {
  if (pinning_all_ > 0) return true;
  const absl::MutexLock lock(&mutex_);
  return std::ranges::any_of(
      batches_, [&](const auto& batch) { return batch.second.chunks.contains(chunk); });
}

bool Pins::empty() const {
  const absl::MutexLock lock(&mutex_);
  return batches_.empty();
}

void Pins::Open(const Batch& batch, StripeId stripe) {
  const absl::MutexLock lock(&mutex_);
  batches_[KeyOf(batch)].stripes.insert(stripe);
}

absl::Status Pins::CloseAllBut(Metadata& metadata, const Batch& batch,
                               absl::Span<const uint64_t> kept) {
  absl::ReleasableMutexLock listing(&mutex_);
  absl::flat_hash_set<StripeId> closing = batches_[KeyOf(batch)].stripes;
  listing.Release();
  for (const uint64_t stripe : kept) closing.erase(StripeId{stripe});
  if (closing.empty()) return absl::OkStatus();
  // Close between commits: a commit that has found a stripe open relies on that until it is stored.
  return metadata.BetweenCommits([&] {
    const absl::MutexLock lock(&mutex_);
    for (const StripeId stripe : closing) {
      batches_[KeyOf(batch)].stripes.erase(stripe);
      dirty_groups_.Add(stripe);
    }
    return absl::OkStatus();
  });
}

bool Pins::IsOpen(const Batch& batch, StripeId stripe) const {
  const absl::MutexLock lock(&mutex_);
  const auto found = batches_.find(KeyOf(batch));
  return found != batches_.end() && found->second.stripes.contains(stripe);
}

absl::flat_hash_set<StripeId> Pins::OpenStripes() const {
  const absl::MutexLock lock(&mutex_);
  absl::flat_hash_set<StripeId> open;
  for (const auto& [key, pinned] : batches_)
    open.insert(pinned.stripes.begin(), pinned.stripes.end());
  return open;
}

void Pins::Release(const Batch& batch,
                   const google::protobuf::RepeatedPtrField<pb::Stripe>& committed) {
  const Key key = KeyOf(batch);
  const absl::MutexLock lock(&mutex_);
  for (const pb::Stripe& stripe : committed) batches_[key].stripes.erase(StripeId{stripe.id()});
  Abandon(key);
}

void Pins::Abandon(const Key& key) {
  const auto batch = batches_.extract(key);
  if (!batch) return;
  for (const StripeId stripe : batch.mapped().stripes) dirty_groups_.Add(stripe);
}

absl::Status Pins::Expire(Metadata& metadata,
                          const std::function<bool(const std::string&)>& is_alive) {
  absl::ReleasableMutexLock listing(&mutex_);
  std::map<Key, bool> alive;
  for (const auto& [key, pinned] : batches_) alive[key] = false;
  listing.Release();
  if (alive.empty()) return absl::OkStatus();
  for (auto& [key, is] : alive) is = is_alive(std::get<0>(key));
  // Close between commits: a commit that has found a stripe open relies on that until it is stored.
  return metadata.BetweenCommits([&] {
    const std::unique_ptr<Reader> reader = metadata.Snapshot();
    const absl::MutexLock lock(&mutex_);
    for (const auto& [key, is] : alive) {
      const auto& [mount, session, batch] = key;
      ASSIGN_OR_RETURN(const auto record, reader->Find<pb::MountRecord>(keys::Mount(mount)));
      if (!is || !record || record->session() != session || batch <= record->last_batch())
        Abandon(key);
    }
    return absl::OkStatus();
  });
}

}  // namespace evenfs::server
