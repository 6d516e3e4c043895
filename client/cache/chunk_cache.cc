#include "client/cache/chunk_cache.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/units.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::fuse {
namespace {

constexpr size_t kCacheBytes = 2 * ChunkCache::kPrefetchBytes;
constexpr size_t kChunkCost = 192;
constexpr uint64_t kJobBytes = 12 * kMiB;
constexpr size_t kPrefetchers = 8;

}  // namespace

ChunkCache::ChunkCache(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher,
                       ChunkShelf* shelf)
    : reader_(nodes, hedge, cipher, shelf),
      finished_(kCacheBytes),
      prefetchers_("prefetcher", kPrefetchers) {}

ChunkCache::~ChunkCache() { stopping_ = true; }

std::shared_ptr<ChunkCache::Slot> ChunkCache::Claim(const StoredChunk& chunk,
                                                    std::vector<StoredChunk>& claimed) {
  if (const std::shared_ptr<Slot>* slot = finished_.Find(chunk.id)) return *slot;
  std::shared_ptr<Slot>& slot = reading_[chunk.id];
  if (slot == nullptr) {
    slot = std::make_shared<Slot>();
    claimed.push_back(chunk);
  }
  return slot;
}

absl::Status ChunkCache::Read(std::span<const StoredChunk> claimed,
                              const std::function<bool()>& cancelled) {
  absl::Status status;
  reader_.Read(claimed, ChunkForm::kContent, cancelled,
               [&](const StoredChunk& chunk, absl::StatusOr<Buffer> content) {
                 status.Update(content.status());
                 const absl::MutexLock lock(&mutex_);
                 const std::shared_ptr<Slot> slot = reading_.extract(chunk.id).mapped();
                 slot->done = true;
                 if (!content.ok()) return;
                 slot->content = *std::move(content);
                 finished_.Put(chunk.id, slot, slot->content.size() + kChunkCost);
               });
  return !status.ok() && cancelled() ? absl::CancelledError("interrupted") : status;
}

absl::StatusOr<std::vector<ChunkCache::Content>> ChunkCache::Get(
    std::span<const StoredChunk* const> chunks, const Deadline& caller) {
  const auto cancelled = [&] { return caller.Cancelled(); };
  std::vector<std::shared_ptr<Slot>> slots(chunks.size());
  std::vector<Content> contents(chunks.size());
  // What another's read failed to get is tried again, until a read of this call's own fails.
  while (std::ranges::count(contents, nullptr) > 0) {
    std::vector<StoredChunk> claimed;
    {
      const absl::MutexLock lock(&mutex_);
      for (size_t i = 0; i < chunks.size(); ++i) {
        if (contents[i] == nullptr) slots[i] = Claim(*chunks[i], claimed);
      }
    }
    if (!claimed.empty()) RETURN_IF_ERROR(Read(claimed, cancelled));
    const absl::MutexLock lock(&mutex_);
    size_t done = 0;
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), cancelled).Await(mutex_, [&] {
      while (done < slots.size() && slots[done]->done) ++done;
      return done == slots.size();
    }));
    for (size_t i = 0; i < chunks.size(); ++i) {
      if (slots[i]->content.size() > 0) contents[i] = {slots[i], &slots[i]->content};
    }
  }
  return contents;
}

void ChunkCache::Prefetch(std::span<const StoredChunk* const> chunks) {
  const absl::MutexLock lock(&mutex_);
  std::vector<StoredChunk> job;
  uint64_t bytes = 0;
  for (const StoredChunk* chunk : chunks) {
    if (prefetching_bytes_ + bytes >= kPrefetchBytes) break;
    const size_t before = job.size();
    Claim(*chunk, job);
    if (job.size() > before) bytes += chunk->location.length();
    if (bytes >= kJobBytes) Submit(std::exchange(job, {}), std::exchange(bytes, 0));
  }
  if (!job.empty()) Submit(std::move(job), bytes);
}

void ChunkCache::Submit(std::vector<StoredChunk> job, uint64_t bytes) {
  prefetching_bytes_ += bytes;
  prefetchers_.Submit([this, job = std::move(job), bytes] {
    // A reader that wants these chunks tries for itself, and reports what it finds.
    const absl::Status status = Read(job, [this] { return stopping_.load(); });
    if (!status.ok()) spdlog::debug("reading ahead: {}", Message(status));
    const absl::MutexLock lock(&mutex_);
    prefetching_bytes_ -= bytes;
  });
}

}  // namespace evenfs::fuse
