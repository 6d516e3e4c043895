#include "fuse/journal/backlog.h"

#include <spdlog/spdlog.h>

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::fuse {
namespace {

// These bound the journal on disk, and its index in memory.
constexpr size_t kMostBatches = 8;
constexpr uint64_t kBatchBytes = 64 * kMiB;
constexpr uint64_t kBatchChunks = 32'768;
constexpr size_t kBatchNames = 32'768;
constexpr size_t kBatchSlices = 262'144;
constexpr size_t kBatchAttributeBytes = 4 * kMiB;

constexpr absl::Duration kIdleLimit = absl::Seconds(1);
constexpr absl::Duration kAgeLimit = absl::Seconds(5);

bool IsFull(const Batch& batch, uint64_t most_bytes) {
  const ChangeSet& changes = batch.changes;
  return batch.bytes >= most_bytes || changes.slices() >= kBatchSlices ||
         changes.attribute_bytes() >= kBatchAttributeBytes ||
         changes.inodes().size() + changes.entries().size() >= kBatchNames;
}

void Count(const Batch& batch, Backlog::Tally& tally) {
  constexpr size_t kSlicesLikeAName = 16;
  constexpr size_t kAttributeBytesLikeAName = 256;
  const ChangeSet& changes = batch.changes;
  tally.bytes += batch.bytes;
  tally.names += changes.inodes().size() + changes.entries().size() +
                 changes.slices() / kSlicesLikeAName +
                 changes.attribute_bytes() / kAttributeBytesLikeAName;
}

}  // namespace

Backlog::Backlog(Journal journal, uint64_t last_committed, absl::Duration patience,
                 uint32_t chunk_bytes)
    : patience_(patience),
      batch_bytes_(std::min(kBatchBytes, kBatchChunks * chunk_bytes)),
      journal_(std::move(journal)),
      last_retired_(last_committed),
      last_taken_(last_committed),
      last_sealed_(last_committed) {}

absl::StatusOr<std::unique_ptr<Backlog>> Backlog::Open(Journal journal, uint64_t last_committed,
                                                       absl::Duration patience,
                                                       uint32_t chunk_bytes) {
  ASSIGN_OR_RETURN(const auto replayed, journal.Replay(last_committed));
  std::unique_ptr<Backlog> backlog(
      new Backlog(std::move(journal), last_committed, patience, chunk_bytes));
  const absl::MutexLock lock(&backlog->mutex_);
  backlog->batches_.assign(replayed.begin(), replayed.end());
  backlog->last_sealed_ += replayed.size();
  return backlog;
}

bool Backlog::HasOpenBatch() const {
  return !batches_.empty() && batches_.back()->number > last_sealed_;
}

absl::Status Backlog::AwaitRoom(const Deadline& caller) {
  const absl::MutexLock lock(&mutex_);
  const auto has_room = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return last_sealed_ - last_retired_ < kMostBatches;
  };
  return AwaitCommits(has_room, caller);
}

absl::Status Backlog::Append(const pb::JournalRecord& record, std::string_view data) {
  const absl::MutexLock append_lock(&append_mutex_);
  absl::ReleasableMutexLock peek(&mutex_);
  // A copy is of what its source held when the batch began.
  if (HasOpenBatch() && record.range().source() != 0) {
    const InodeDelta* source = batches_.back()->changes.Find(InodeId{record.range().source()});
    if (source != nullptr && source->base_generation) SealOpenBatch();
  }
  const bool open = HasOpenBatch();
  peek.Release();
  if (!open) {
    ASSIGN_OR_RETURN(std::shared_ptr<Batch> started, journal_.StartBatch());
    const absl::MutexLock lock(&mutex_);
    batches_.push_back(std::move(started));
    appended_ = MonotonicNow();
    changed_.SignalAll();
  }
  ASSIGN_OR_RETURN(const DataPlace place, journal_.Append(record, data));

  const absl::MutexLock lock(&mutex_);
  Batch& batch = *batches_.back();
  batch.Add(record, place);
  appended_ = MonotonicNow();
  if (IsFull(batch, batch_bytes_)) SealOpenBatch();
  return absl::OkStatus();
}

void Backlog::SealIf(absl::FunctionRef<bool()> wanted) {
  const absl::MutexLock append_lock(&append_mutex_);
  const absl::MutexLock lock(&mutex_);
  if (HasOpenBatch() && wanted()) SealOpenBatch();
}

void Backlog::SealOpenBatch() {
  journal_.EndBatch();
  ++last_sealed_;
  changed_.SignalAll();
}

void Backlog::Seal() {
  SealIf([] { return true; });
}

uint64_t Backlog::newest() const {
  const absl::MutexLock lock(&mutex_);
  return last_retired_ + batches_.size();
}

absl::Status Backlog::Flush(const Deadline& caller) { return FlushThrough(newest(), caller); }

absl::Status Backlog::Flush(InodeId inode, const Deadline& caller) {
  return FlushThrough(Ask([&](const Overlay& overlay) { return overlay.LastBatchOf(inode); }),
                      caller);
}

absl::Status Backlog::FlushThrough(uint64_t number, const Deadline& caller) {
  SealIf([&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return last_sealed_ < number; });
  const absl::MutexLock lock(&mutex_);
  return AwaitCommits([&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return last_retired_ >= number; },
                      caller);
}

absl::Status Backlog::AwaitCommits(absl::FunctionRef<bool()> enough, const Deadline& caller) {
  const absl::Time start = MonotonicNow();
  while (!enough()) {
    if (stopped_ || caller.Cancelled()) return absl::CancelledError("interrupted");
    // Only an attempt made since the wait began counts: the cause may just have been mended.
    const auto found = troubles_.find(last_retired_ + 1);
    if (found != troubles_.end() && found->second.latest > start) {
      const Trouble& trouble = found->second;
      if (absl::IsResourceExhausted(trouble.status) || absl::IsUnauthenticated(trouble.status) ||
          trouble.latest - trouble.since >= patience_) {
        return Annotate(trouble.status, "cannot commit");
      }
    }
    changed_.WaitWithTimeout(&mutex_, Deadline::kPollInterval);
  }
  return absl::OkStatus();
}

bool Backlog::empty() const {
  const absl::MutexLock lock(&mutex_);
  return batches_.empty();
}

uint64_t Backlog::bytes() const {
  const absl::MutexLock lock(&mutex_);
  uint64_t total = 0;
  for (const std::shared_ptr<Batch>& batch : batches_) total += batch->bytes;
  return total;
}

absl::Duration Backlog::age() const {
  const absl::MutexLock lock(&mutex_);
  return batches_.empty() ? absl::ZeroDuration() : MonotonicNow() - batches_.front()->started;
}

Backlog::Tally Backlog::accepted() const {
  const absl::MutexLock lock(&mutex_);
  Tally tally = retired_;
  for (const std::shared_ptr<Batch>& batch : batches_) Count(*batch, tally);
  return tally;
}

Backlog::Tally Backlog::retired() const {
  const absl::MutexLock lock(&mutex_);
  return retired_;
}

absl::Status Backlog::problem() const {
  const absl::MutexLock lock(&mutex_);
  const auto found = troubles_.find(last_retired_ + 1);
  return found == troubles_.end() ? absl::OkStatus() : found->second.status;
}

absl::Time Backlog::SealTime() const {
  return HasOpenBatch() ? std::min(appended_ + kIdleLimit, batches_.back()->started + kAgeLimit)
                        : absl::InfiniteFuture();
}

std::shared_ptr<const Batch> Backlog::Take() {
  const auto due = [&]()
                       ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return SealTime() <= MonotonicNow(); };
  while (true) {
    {
      const absl::MutexLock lock(&mutex_);
      while (!stopped_ && last_taken_ == last_sealed_ && !due()) {
        changed_.WaitWithTimeout(&mutex_, SealTime() - MonotonicNow());
      }
      if (stopped_) return nullptr;
      if (last_taken_ < last_sealed_) return batches_[last_taken_++ - last_retired_];
    }
    SealIf(due);
  }
}

void Backlog::NoteAttempt(const Batch& batch, const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  if (outcome.ok()) {
    troubles_.erase(batch.number);
    return;
  }
  const absl::Time now = MonotonicNow();
  Trouble& trouble = troubles_.try_emplace(batch.number, Trouble{.since = now}).first->second;
  if (trouble.status != outcome) {
    spdlog::warn("cannot commit batch {} yet: {}", batch.number, Message(outcome));
  }
  trouble.status = outcome;
  trouble.latest = now;
  changed_.SignalAll();
}

void Backlog::RetireOldest() {
  absl::ReleasableMutexLock peek(&mutex_);
  // Keeps the file open until the locks are gone, for freeing its pages takes milliseconds.
  const std::shared_ptr<const Batch> oldest = batches_.front();
  peek.Release();
  LogIfError(journal_.Remove(oldest->number), "trimming the journal");
  const absl::MutexLock lock(&mutex_);
  Count(*oldest, retired_);
  batches_.pop_front();
  last_retired_ = oldest->number;
  changed_.SignalAll();
}

void Backlog::Stop() {
  const absl::MutexLock lock(&mutex_);
  stopped_ = true;
  changed_.SignalAll();
}

}  // namespace evenfs::fuse
