#include "backup/replicate/tree_transfer.h"

#include <set>

namespace evenfs::backup {
namespace {

constexpr size_t kFetchers = 6;
constexpr uint64_t kStepBytes = 2 * kMiB;
// Frames are stored once this many bytes wait, or once they have waited this long. More at a time
// makes fuller stripes, and less loses less to an interruption.
constexpr uint64_t kStoreBytes = 24 * kMiB;
constexpr absl::Duration kStoreDelay = absl::Seconds(10);
// These two bound the memory for frames that have been fetched, and for those that are only listed.
constexpr uint64_t kMaxTakenBytes = 3 * kStoreBytes;
constexpr size_t kMaxWeight = 96 * kMiB;
constexpr size_t kWeightOfChunk = 1024;

}  // namespace

void TreeTransfer::Fail(const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  first_failure_.Update(status);
}

std::vector<ChunkId> TreeTransfer::NotComing(std::vector<ChunkId> ids) {
  const absl::MutexLock lock(&mutex_);
  std::erase_if(
      ids, [&](ChunkId id) ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return coming_.contains(id); });
  return ids;
}

// The other chunks of a frame go with it, so that it need not be fetched again when their turn
// comes.
absl::StatusOr<std::vector<Transfer>> TreeTransfer::FindFrames(const std::vector<ChunkId>& lacking,
                                                               bool are_bases, uint64_t batch) {
  ChunkCatalog catalog;
  RETURN_IF_ERROR(
      route_.DescribeAtSource(lacking, pb::DescribeChunksRequest::WITH_FRAMES, catalog));
  absl::flat_hash_set<ChunkId> wanted(lacking.begin(), lacking.end());
  std::vector<const DescribedChunk*> chunks;
  for (const auto& [id, chunk] : catalog.chunks) {
    if (!chunk.location.corrupt()) chunks.push_back(&chunk);
    if (chunk.location.corrupt() && wanted.contains(id)) copier_.OmitDamaged();
  }
  std::vector<Transfer> transfers;
  for (Frame& frame : GroupByFrame(chunks)) {
    ASSIGN_OR_RETURN(const Scope scope,
                     importer_.MapScope(Scope{frame.chunks[0].stripe->scope()}, catalog));
    Outgoing outgoing = Outgoing::Of(frame, scope);
    for (Outgoing::Chunk& chunk : outgoing.chunks)
      chunk.set_is_base(are_bases && wanted.contains(ChunkId{chunk.source_id()}));
    transfers.push_back({std::move(frame), std::move(outgoing)});
  }
  if (route_.changes_key()) return transfers;
  std::vector<Outgoing*> frames;
  frames.reserve(transfers.size());
  for (Transfer& transfer : transfers) frames.push_back(&transfer.outgoing);
  ASSIGN_OR_RETURN(const auto unlinked, importer_.Link(frames, batch));
  std::erase_if(transfers, [&](const Transfer& transfer) {
    if (only_chunks_ && !transfer.outgoing.heals) return true;
    return std::ranges::none_of(transfer.source.chunks, [&](const DescribedChunk& chunk) {
      return wanted.contains(chunk.id) && unlinked.contains(chunk.id);
    });
  });
  return transfers;
}

absl::Status TreeTransfer::Plan(BlockWalk::Blocks blocks) {
  const uint64_t batch = route_.NextBatch();
  ASSIGN_OR_RETURN(const auto lacking,
                   importer_.FindLacking(NotComing(std::move(blocks.chunks)), batch));
  ASSIGN_OR_RETURN(std::vector<Transfer> whole, FindFrames(lacking, /*are_bases=*/false, batch));
  std::vector<Transfer> deltas;
  std::set<ChunkId> bases;
  for (Transfer& transfer : whole) {
    if (!transfer.source.is_delta()) continue;
    bases.insert(ChunkId{transfer.source.chunks[0].location.base()});
    deltas.push_back(std::exchange(transfer, {}));
  }
  std::erase_if(whole, [](const Transfer& transfer) { return transfer.source.chunks.empty(); });
  RETURN_IF_ERROR(Enqueue(std::move(whole), batch));

  std::vector<ChunkId> lacking_bases = NotComing({bases.begin(), bases.end()});
  ASSIGN_OR_RETURN(const auto present, importer_.FindBases(lacking_bases, batch));
  std::erase_if(lacking_bases, [&](ChunkId id) { return present.contains(id); });
  ASSIGN_OR_RETURN(std::vector<Transfer> base_frames,
                   FindFrames(lacking_bases, /*are_bases=*/true, batch));
  RETURN_IF_ERROR(Enqueue(std::move(base_frames), batch));
  RETURN_IF_ERROR(Enqueue(std::move(deltas), batch));
  const size_t weight = blocks.packed.data().size() + kWeightOfChunk;
  return Enqueue({.batch = batch, .weight = weight, .blocks = std::move(blocks.packed)});
}

absl::Status TreeTransfer::Enqueue(std::vector<Transfer> transfers, uint64_t batch) {
  Step step{.batch = batch};
  for (Transfer& transfer : transfers) {
    step.bytes += transfer.source.stored_bytes();
    step.weight += kWeightOfChunk * transfer.source.chunks.size();
    step.transfers.push_back(std::move(transfer));
    if (step.bytes >= kStepBytes) RETURN_IF_ERROR(Enqueue(std::exchange(step, {.batch = batch})));
  }
  return step.transfers.empty() ? absl::OkStatus() : Enqueue(std::move(step));
}

absl::Status TreeTransfer::Enqueue(Step step) {
  const absl::MutexLock lock(&mutex_);
  Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return weight_ < kMaxWeight || !first_failure_.ok();
  });
  for (const Transfer& transfer : step.transfers) {
    for (const DescribedChunk& chunk : transfer.source.chunks) coming_.insert(chunk.id);
  }
  weight_ += steps_.emplace_back(std::move(step)).weight;
  return first_failure_;
}

void TreeTransfer::KeepFetching() {
  NameThread("fetcher");
  const absl::MutexLock lock(&mutex_);
  while (true) {
    Await(mutex_, [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
      return !first_failure_.ok() ||
             (taken_ < steps_.size() ? taken_bytes_ < kMaxTakenBytes : is_planned_);
    });
    if (!first_failure_.ok() || taken_ == steps_.size()) return;
    Step& step = steps_[taken_++];
    taken_bytes_ += step.bytes;
    mutex_.Unlock();
    const absl::Status status = copier_.Fetch(step.transfers);
    mutex_.Lock();
    first_failure_.Update(status);
    step.is_fetched = true;
  }
}

// After a failure it still returns what has been fetched, so that this is not lost.
std::vector<TreeTransfer::Step*> TreeTransfer::AwaitFetched() {
  const absl::MutexLock lock(&mutex_);
  size_t count = 0;
  uint64_t bytes = 0;
  const auto is_enough = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    for (; count < steps_.size() && steps_[count].is_fetched && bytes < kStoreBytes; ++count)
      bytes += steps_[count].bytes;
    return bytes >= kStoreBytes || !first_failure_.ok() ||
           (count == steps_.size() && (is_planned_ || weight_ >= kMaxWeight));
  };
  while (!mutex_.AwaitWithTimeout(absl::Condition(&is_enough), kStoreDelay) && count == 0) {
  }
  std::vector<Step*> fetched;
  fetched.reserve(count);
  for (size_t i = 0; i < count; ++i) fetched.push_back(&steps_[i]);
  return fetched;
}

absl::Status TreeTransfer::Store(std::span<Step* const> steps) {
  std::vector<Transfer*> transfers;
  for (Step* step : steps) {
    for (Transfer& transfer : step->transfers) transfers.push_back(&transfer);
  }
  RETURN_IF_ERROR(copier_.Store(transfers, steps.back()->batch));
  for (const Step* step : steps) {
    if (!step->blocks) continue;
    pb::ImportBlocksRequest request;
    request.set_replication(replication_);
    *request.mutable_session() = route_.session();
    request.set_batch(step->batch);
    *request.mutable_blocks() = only_chunks_ ? pb::PackedRecord() : *step->blocks;
    ASSIGN_OR_RETURN(const auto imported, route_.AskTarget(request));
    if (!imported.ids_reused()) continue;
    ids_reused_ = true;
    return absl::DataLossError(
        "its metadata does not match its chunks at the source; run 'evenfs fsck' there");
  }
  return absl::OkStatus();
}

void TreeTransfer::KeepStoring() {
  NameThread("storer");
  for (std::vector<Step*> steps = AwaitFetched(); !steps.empty(); steps = AwaitFetched()) {
    if (const absl::Status status = Store(steps); !status.ok()) return Fail(status);
    const absl::MutexLock lock(&mutex_);
    for (size_t left = steps.size(); left > 0; --left, --taken_, steps_.pop_front()) {
      const Step& step = steps_.front();
      taken_bytes_ -= step.bytes;
      weight_ -= step.weight;
      for (const Transfer& transfer : step.transfers) {
        for (const DescribedChunk& chunk : transfer.source.chunks) coming_.erase(chunk.id);
      }
    }
  }
}

absl::Status TreeTransfer::Run(BlockWalk& walk) {
  {
    ThreadPool threads("transfer", kFetchers + 1);
    threads.Submit([this] { KeepStoring(); });
    for (size_t i = 0; i < kFetchers; ++i) threads.Submit([this] { KeepFetching(); });
    Fail([&] {
      while (true) {
        ASSIGN_OR_RETURN(auto blocks, walk.Next());
        if (!blocks) return absl::OkStatus();
        RETURN_IF_ERROR(Plan(*std::move(blocks)));
      }
    }());
    const absl::MutexLock lock(&mutex_);
    is_planned_ = true;
  }
  const absl::MutexLock lock(&mutex_);
  return first_failure_;
}

}  // namespace evenfs::backup
