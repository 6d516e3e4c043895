#include "client/cache/frame_cache.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::client {
namespace {

constexpr size_t kCacheBytes = 2 * FrameCache::kPrefetchBytes;
constexpr size_t kFrameCost = 192;
constexpr uint64_t kJobBytes = 12 * kMiB;
constexpr size_t kPrefetchers = 8;
// A fetch counts as stalled after this long. A full window normally takes about a second.
constexpr absl::Duration kStallTime = absl::Seconds(3);
constexpr absl::Duration kLimitInterval = absl::Milliseconds(10);

uint64_t StoredBytes(std::span<const StoredChunk> frames) {
  uint64_t bytes = 0;
  for (const StoredChunk& frame : frames) bytes += StoredShare(frame.location);
  return bytes;
}

}  // namespace

FrameCache::FrameCache(NodeDirectory& nodes, bool hedge, const ChunkCipher* cipher,
                       LocalChunkCache* local_cache)
    : window_(nodes.downlink()),
      loads_(nodes.loads()),
      reader_(nodes, hedge, cipher, local_cache),
      finished_(kCacheBytes),
      prefetchers_("prefetcher", kPrefetchers) {}

FrameCache::~FrameCache() {
  const absl::MutexLock lock(&mutex_);
  stopping_ = true;
}

std::shared_ptr<FrameCache::Slot> FrameCache::Claim(const StoredChunk& frame,
                                                    std::vector<StoredChunk>& claimed) {
  if (const std::shared_ptr<Slot>* slot = finished_.Find(KeyOf(frame))) return *slot;
  std::shared_ptr<Slot>& slot = reading_[KeyOf(frame)];
  if (slot == nullptr) {
    slot = std::make_shared<Slot>();
    claimed.push_back(frame);
  }
  return slot;
}

absl::Status FrameCache::Read(std::span<const StoredChunk> claimed,
                              const std::function<bool()>& cancelled) {
  const absl::Time began = MonotonicNow();
  uint64_t content_bytes = 0;
  for (const StoredChunk& frame : claimed) content_bytes += frame.location.length();
  expansion_ = (expansion_ + static_cast<double>(content_bytes) /
                                 static_cast<double>(StoredBytes(claimed) + 1)) /
               2;
  absl::Status status;
  reader_.Read(claimed, ChunkForm::kContent, cancelled,
               [&](const StoredChunk& frame, absl::StatusOr<Buffer> content) {
                 status.Update(content.status());
                 window_.End(StoredShare(frame.location), began, content.ok());
                 const absl::MutexLock lock(&mutex_);
                 const std::shared_ptr<Slot> slot = reading_.extract(KeyOf(frame)).mapped();
                 slot->done = true;
                 if (!content.ok()) return;
                 slot->content = *std::move(content);
                 finished_.Put(KeyOf(frame), slot, slot->content.size() + kFrameCost);
                 StartPrefetches();
               });
  return !status.ok() && cancelled() ? absl::CancelledError("interrupted") : status;
}

// Prefetches are not counted against the window here, so they never keep a program's read from
// starting.
uint64_t FrameCache::AllowanceFor(uint64_t call_number) const {
  const absl::Time stalled = MonotonicNow() - kStallTime;
  for (auto earlier = waiting_.begin(); *earlier != call_number; ++earlier) {
    const auto demand = demands_.find(*earlier);
    if (demand == demands_.end() || demand->second.began > stalled) return 0;
  }
  uint64_t room = window_.IsWithinLimit() ? window_.size() : 0;
  for (const auto& [reader, demand] : demands_) {
    if (demand.began > stalled) room = SaturatingMinus(room, demand.bytes);
  }
  return room;
}

absl::StatusOr<std::vector<StoredChunk>> FrameCache::ClaimInTurn(
    std::span<const StoredChunk> frames, std::vector<std::shared_ptr<Slot>>& slots,
    uint64_t call_number, const Deadline& caller) {
  const absl::MutexLock lock(&mutex_);
  const auto has_turn = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return AllowanceFor(call_number) > 0;
  };
  std::vector<StoredChunk> claimed;
  uint64_t bytes = 0;
  uint64_t room = 0;
  for (size_t i = 0; i < frames.size(); ++i) {
    if (slots[i] != nullptr) continue;
    if (finished_.Find(KeyOf(frames[i])) == nullptr && !reading_.contains(KeyOf(frames[i]))) {
      if (room == 0) {
        waiting_.insert(call_number);
        while ((room = AllowanceFor(call_number)) == 0) {
          if (caller.Cancelled()) return absl::CancelledError("interrupted");
          mutex_.AwaitWithTimeout(absl::Condition(&has_turn), kLimitInterval);
        }
      }
      if (bytes >= room) break;
      bytes += StoredShare(frames[i].location);
    }
    slots[i] = Claim(frames[i], claimed);
  }
  if (std::ranges::count(slots, nullptr) == 0) waiting_.erase(call_number);
  demands_[call_number] = {StoredBytes(claimed), MonotonicNow()};
  if (!claimed.empty()) window_.Begin(StoredBytes(claimed));
  StartPrefetches();
  return claimed;
}

absl::StatusOr<std::vector<FrameCache::Content>> FrameCache::Get(
    std::span<const StoredChunk> frames, const Deadline& caller) {
  const auto cancelled = [&] { return caller.Cancelled(); };
  const uint64_t call_number = ++last_call_number_;
  const absl::Cleanup leave = [&] {
    const absl::MutexLock lock(&mutex_);
    waiting_.erase(call_number);
    StartPrefetches();
  };
  std::vector<std::shared_ptr<Slot>> slots(frames.size());
  // A frame that another thread failed to fetch is claimed again. This call fails only if one of
  // its own fetches does.
  while (std::ranges::count(slots, nullptr) > 0) {
    ASSIGN_OR_RETURN(const auto claimed, ClaimInTurn(frames, slots, call_number, caller));
    const absl::Status status = claimed.empty() ? absl::OkStatus() : Read(claimed, cancelled);
    const absl::MutexLock lock(&mutex_);
    demands_.erase(call_number);
    RETURN_IF_ERROR(status);
    if (std::ranges::count(slots, nullptr) > 0) continue;
    size_t done = 0;
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), cancelled).Await(mutex_, [&] {
      while (done < slots.size() && slots[done]->done) ++done;
      return done == slots.size();
    }));
    for (std::shared_ptr<Slot>& slot : slots) {
      if (slot->content.size() == 0) slot = nullptr;
    }
  }
  std::vector<Content> contents;
  contents.reserve(slots.size());
  for (const std::shared_ptr<Slot>& slot : slots) contents.emplace_back(slot, &slot->content);
  return contents;
}

void FrameCache::Prefetch(std::span<const StoredChunk> frames) {
  const absl::MutexLock lock(&mutex_);
  for (const StoredChunk& frame : frames) {
    if (prefetching_bytes_ >= kPrefetchBytes) break;
    if (finished_.Find(KeyOf(frame)) != nullptr || reading_.contains(KeyOf(frame))) continue;
    queued_.push_back(frame);
    prefetching_bytes_ += frame.location.length();
  }
  StartPrefetches();
}

// Placement balances the nodes' loads only over long stretches of a file. So when the nodes' links
// are the bottleneck, and not this machine's, a restore needs much more data in flight to keep them
// all busy.
uint64_t FrameCache::Depth() const {
  constexpr uint64_t kWindowsForEvenLoad = 8;
  return window_.size() * (loads_.KeepsPace() ? kWindowsForEvenLoad : 1);
}

// The window counts compressed bytes. Reading ahead less than they expand to would never fill it,
// and a window that is not filled does not grow.
uint64_t FrameCache::reach() const {
  const double wanted = 2 * static_cast<double>(Depth()) * std::max(expansion_.load(), 1.0);
  return static_cast<uint64_t>(std::min(wanted, static_cast<double>(kPrefetchBytes)));
}

void FrameCache::StartPrefetches() {
  while (!queued_.empty() && waiting_.empty() && !stopping_ && window_.IsWithinLimit()) {
    // Each job costs a call to every node, so wait until a large one fits.
    const uint64_t size = Depth();
    const uint64_t room = SaturatingMinus(size, window_.in_flight());
    if (room < std::min(size / 4, kJobBytes)) return;
    std::vector<StoredChunk> job;
    uint64_t bytes = 0;
    for (uint64_t stored = 0;
         !queued_.empty() && bytes < kJobBytes && stored < std::min(room, size / 2);
         queued_.pop_front()) {
      const pb::ChunkLocation& location = queued_.front().location;
      const size_t before = job.size();
      Claim(queued_.front(), job);
      if (job.size() == before) {
        prefetching_bytes_ -= location.length();
      } else {
        bytes += location.length();
        stored += StoredShare(location);
      }
    }
    if (job.empty()) return;
    window_.Begin(StoredBytes(job));
    prefetchers_.Submit([this, job = std::move(job), bytes] {
      // A failure is only logged. A reader that needs these frames fetches them again, and reports
      // its own error.
      const absl::Status status = Read(job, [this] { return stopping_.load(); });
      if (!status.ok()) spdlog::debug("reading ahead: {}", Message(status));
      const absl::MutexLock lock(&mutex_);
      prefetching_bytes_ -= bytes;
    });
  }
}

}  // namespace evenfs::client
