#include "client/backlog/backlog.h"

#include <spdlog/spdlog.h>

#include "client/batch/batch_limits.h"
#include "client/batch/memory_batch_store.h"
#include "common/base/clock.h"
#include "common/base/status.h"

namespace evenfs::client {
namespace {

// On a full volume, changes that do not make it grow are accepted up to these limits.
constexpr size_t kMaxBatchesWhenFull = 256;
constexpr size_t kMaxRecordsWhenFull = 16 * kBatchRecords;

// The open batch is sealed when it has been idle, or has been open, for this long.
constexpr absl::Duration kIdleLimit = absl::Seconds(1);
constexpr absl::Duration kAgeLimit = absl::Seconds(5);

bool IsFull(const Batch& batch, uint64_t max_bytes) {
  const ChangeSet& changes = batch.changes;
  return batch.bytes >= max_bytes || changes.slices() >= kBatchSlices ||
         changes.attribute_bytes() >= kBatchAttributeBytes ||
         changes.inodes().size() + changes.entries().size() >= kBatchRecords;
}

void Count(const Batch& batch, Backlog::Size& size) {
  constexpr size_t kSlicesPerRecord = 16;
  constexpr size_t kAttributeBytesPerRecord = 256;
  const ChangeSet& changes = batch.changes;
  size.bytes += batch.bytes;
  size.records += changes.inodes().size() + changes.entries().size() +
                  changes.slices() / kSlicesPerRecord +
                  changes.attribute_bytes() / kAttributeBytesPerRecord;
}

}  // namespace

Backlog::Backlog(std::unique_ptr<BatchStore> store, Journal* journal, uint64_t last_committed,
                 absl::Duration timeout, uint32_t chunk_bytes)
    : timeout_(timeout),
      batch_bytes_(std::min(store->batch_bytes(), kBatchChunks * chunk_bytes)),
      max_batches_(store->max_batches()),
      store_(std::move(store)),
      journal_(journal),
      last_retired_(last_committed),
      last_taken_(last_committed),
      last_sealed_(last_committed) {}

absl::StatusOr<std::unique_ptr<Backlog>> Backlog::Open(Journal journal, uint64_t last_committed,
                                                       const Writer& writer,
                                                       const PathFinder& find_paths,
                                                       absl::Duration timeout,
                                                       uint32_t chunk_bytes) {
  auto store = std::make_unique<Journal>(std::move(journal));
  Journal& stored = *store;
  std::unique_ptr<Backlog> backlog(
      new Backlog(std::move(store), &stored, last_committed, timeout, chunk_bytes));
  RETURN_IF_ERROR(backlog->set_aside_.Load(stored.disk(), stored.directory()));
  ASSIGN_OR_RETURN(Salvaged replayed, Replay(stored, last_committed, writer, find_paths));
  const absl::MutexLock lock(&backlog->mutex_);
  backlog->Adopt(std::move(replayed));
  return backlog;
}

std::unique_ptr<Backlog> Backlog::InMemory(uint64_t session, uint64_t last_committed,
                                           absl::Duration timeout, uint32_t chunk_bytes) {
  return std::unique_ptr<Backlog>(
      new Backlog(std::make_unique<MemoryBatchStore>(session, last_committed), /*journal=*/nullptr,
                  last_committed, timeout, chunk_bytes));
}

void Backlog::Adopt(Salvaged salvaged) {
  if (salvaged.note) set_aside_.Add(*salvaged.note, salvaged.affected);
  batches_ = std::move(salvaged.batches);
  last_sealed_ = last_retired_ + batches_.size();
  failures_.clear();
  ++epoch_;
  changed_.SignalAll();
}

absl::StatusOr<std::set<InodeId>> Backlog::SetAside(const Loss& loss, bool everything,
                                                    const PathFinder& find_paths) {
  CHECK(has_journal());
  const absl::MutexLock append_lock(&append_mutex_);
  absl::ReleasableMutexLock listing(&mutex_);
  if (HasOpenBatch()) SealOpenBatch();
  const Overlay::Batches before = batches_;
  listing.Release();
  if (before.empty()) return std::set<InodeId>();
  ASSIGN_OR_RETURN(Salvaged salvaged,
                   SalvageBatches(*journal_, before, loss, everything, find_paths));
  std::set<InodeId> affected = salvaged.affected;
  const absl::MutexLock lock(&mutex_);
  Adopt(std::move(salvaged));
  return affected;
}

void Backlog::Abandon(absl::Status reason) {
  CHECK(!has_journal() && !reason.ok());
  const absl::MutexLock append_lock(&append_mutex_);
  const absl::MutexLock lock(&mutex_);
  store_->EndBatch();
  abandoned_ = std::move(reason);
  Adopt({});
}

absl::Status Backlog::CheckNotAbandoned() const {
  if (has_journal()) return absl::OkStatus();
  const absl::MutexLock lock(&mutex_);
  return abandoned_;
}

bool Backlog::HasOpenBatch() const {
  return !batches_.empty() && batches_.back()->number > last_sealed_;
}

bool Backlog::HasRoomLocked(bool grows) const {
  const uint64_t sealed = last_sealed_ - last_retired_;
  if (sealed < max_batches_) return true;
  const auto attempts = failures_.find(last_retired_ + 1);
  if (grows || attempts == failures_.end() || !absl::IsResourceExhausted(attempts->second.status))
    return false;
  Size size;
  for (const std::shared_ptr<Batch>& batch : batches_) Count(*batch, size);
  return sealed < kMaxBatchesWhenFull && size.records < kMaxRecordsWhenFull;
}

bool Backlog::HasRoom(bool grows) const {
  const absl::MutexLock lock(&mutex_);
  return HasRoomLocked(grows);
}

absl::Status Backlog::AwaitRoom(bool grows, const Deadline& caller) {
  const absl::MutexLock lock(&mutex_);
  return AwaitCommits([&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return HasRoomLocked(grows); },
                      caller);
}

absl::Status Backlog::Append(const pb::JournalRecord& record, std::string_view data) {
  const absl::MutexLock append_lock(&append_mutex_);
  absl::ReleasableMutexLock peek(&mutex_);
  RETURN_IF_ERROR(abandoned_);
  // The server copies from the source as it was before the batch. So if the open batch has changed
  // the source's content, the copy must go into a new batch.
  if (HasOpenBatch() && record.range().source() != 0) {
    const InodeDelta* source = batches_.back()->changes.Find(InodeId{record.range().source()});
    if (source != nullptr && source->base_generation) SealOpenBatch();
  }
  const bool open = HasOpenBatch();
  peek.Release();
  if (!open) {
    ASSIGN_OR_RETURN(std::shared_ptr<Batch> started, store_->StartBatch());
    const absl::MutexLock lock(&mutex_);
    batches_.push_back(std::move(started));
    appended_ = MonotonicNow();
    changed_.SignalAll();
  }
  ASSIGN_OR_RETURN(const DataLocation place, store_->Append(record, data));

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
  store_->EndBatch();
  ++last_sealed_;
  changed_.SignalAll();
}

// The thread that renews the session calls this, and must not block behind an append. It calls
// again soon if the batch still needs sealing.
void Backlog::Seal(LeaseUnit unit) {
  if (!append_mutex_.TryLock()) return;
  {
    const absl::MutexLock lock(&mutex_);
    if (HasOpenBatch() &&
        (unit == kWholeVolume || Overlay({batches_.back()}).Touches(unit).all().any())) {
      SealOpenBatch();
    }
  }
  append_mutex_.Unlock();
}

uint64_t Backlog::last_retired() const {
  const absl::MutexLock lock(&mutex_);
  return last_retired_;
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
  // There may be fewer batches once some have been set aside.
  const auto flushed = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return last_retired_ >= number || batches_.empty();
  };
  return AwaitCommits(flushed, caller);
}

absl::Status Backlog::AwaitCommits(absl::FunctionRef<bool()> enough, const Deadline& caller) {
  const absl::Time start = MonotonicNow();
  while (!enough()) {
    if (stopped_ || caller.Cancelled()) return absl::CancelledError("interrupted");
    RETURN_IF_ERROR(Annotate(session_end_, "cannot commit"));
    // Only an attempt that failed after this wait began counts, because the cause of an earlier
    // failure may just have been fixed.
    const auto found = failures_.find(last_retired_ + 1);
    if (found != failures_.end() && found->second.latest > start) {
      const FailedAttempts& attempts = found->second;
      if (absl::IsResourceExhausted(attempts.status) || absl::IsUnauthenticated(attempts.status) ||
          attempts.latest - attempts.since >= timeout_) {
        return Annotate(attempts.status, "cannot commit");
      }
    }
    changed_.WaitWithTimeout(&mutex_, Deadline::kPollInterval);
  }
  // An abandoned backlog is empty, which ends every wait.
  return abandoned_;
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

Backlog::Size Backlog::accepted() const {
  const absl::MutexLock lock(&mutex_);
  Size size = retired_;
  for (const std::shared_ptr<Batch>& batch : batches_) Count(*batch, size);
  return size;
}

Backlog::Size Backlog::retired() const {
  const absl::MutexLock lock(&mutex_);
  return retired_;
}

absl::Status Backlog::problem() const {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(abandoned_);
  const auto found = failures_.find(last_retired_ + 1);
  return found == failures_.end() || !session_end_.ok() ? session_end_ : found->second.status;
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
      while (!stopped_ && !interrupted_ && last_taken_ == last_sealed_ && !due()) {
        changed_.WaitWithTimeout(&mutex_, SealTime() - MonotonicNow());
      }
      if (stopped_ || interrupted_) return nullptr;
      if (last_taken_ < last_sealed_) return batches_[last_taken_++ - last_retired_];
    }
    SealIf(due);
  }
}

void Backlog::NoteAttempt(uint64_t batch, const absl::Status& outcome) {
  const absl::MutexLock lock(&mutex_);
  if (outcome.ok()) {
    failures_.erase(batch);
    return;
  }
  const absl::Time now = MonotonicNow();
  FailedAttempts& attempts =
      failures_.try_emplace(batch, FailedAttempts{.since = now}).first->second;
  if (attempts.status != outcome) {
    spdlog::warn("cannot commit batch {} yet: {}", batch, Message(outcome));
  }
  attempts.status = outcome;
  attempts.latest = now;
  changed_.SignalAll();
}

void Backlog::RetireOldest() {
  absl::ReleasableMutexLock peek(&mutex_);
  // This reference keeps the file open until the locks are released, because closing it frees its
  // pages, which takes milliseconds.
  const std::shared_ptr<const Batch> oldest = batches_.front();
  peek.Release();
  LogIfError(store_->Remove(oldest->number), "trimming the journal");
  const absl::MutexLock lock(&mutex_);
  Count(*oldest, retired_);
  batches_.pop_front();
  last_retired_ = oldest->number;
  changed_.SignalAll();
}

void Backlog::Interrupt() {
  const absl::MutexLock lock(&mutex_);
  interrupted_ = true;
  changed_.SignalAll();
}

void Backlog::Rewind() {
  const absl::MutexLock lock(&mutex_);
  interrupted_ = false;
  last_taken_ = last_retired_;
}

void Backlog::NoteSessionEnd(const absl::Status& reason) {
  const absl::MutexLock lock(&mutex_);
  session_end_ = reason;
}

void Backlog::Stop() {
  const absl::MutexLock lock(&mutex_);
  stopped_ = true;
  changed_.SignalAll();
}

}  // namespace evenfs::client
