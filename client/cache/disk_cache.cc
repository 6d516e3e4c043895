#include "client/cache/disk_cache.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/chunk/codec.h"
#include "common/io/envelope.h"
#include "common/stripe/stored_chunk.h"
#include "common/text/quantities.h"

namespace evenfs::client {
namespace {

// The file starts with the position of the ring's head, and the index follows at this offset.
constexpr uint64_t kIndexOffset = 4096;
// With one bucket for this many bytes, the index takes 1/64 of the file and has a slot for each
// KiB.
constexpr uint64_t kBytesForBucket = 4096;

}  // namespace

absl::StatusOr<std::unique_ptr<DiskCache>> DiskCache::Open(const Path& path, uint64_t bytes) {
  if (bytes == 0) {
    RETURN_IF_ERROR(RemoveTree(path));
    return nullptr;
  }
  ASSIGN_OR_RETURN(Descriptor file, Descriptor::Open(path, O_RDWR | O_CREAT));
  const auto size = static_cast<off_t>(bytes);
  if (lseek(file.get(), 0, SEEK_END) != size) {
    const bool made = ftruncate(file.get(), 0) == 0 &&
                      (fallocate(file.get(), 0, 0, size) == 0 ||
                       (errno == EOPNOTSUPP && ftruncate(file.get(), size) == 0));
    if (!made) {
      const absl::Status failure = SystemError(errno, path.string());
      RETURN_IF_ERROR(RemoveTree(path));
      return Error(
          failure.code(),
          "cannot make a cache of {} ({}); lower -o cache, or choose another --state directory",
          FormatSize(bytes), Message(failure));
    }
  }
  return std::unique_ptr<DiskCache>(new DiskCache(std::move(file), bytes));
}

DiskCache::DiskCache(Descriptor file, uint64_t bytes)
    : file_(std::move(file)),
      buckets_(bytes / kBytesForBucket),
      ring_offset_(kIndexOffset + buckets_ * sizeof(Bucket)),
      ring_bytes_(bytes - ring_offset_) {
  if (uint64_t head = 0; ReadAt(0, WritableBytesOf(head))) head_ = head;
}

// Chunk ids ascend in the order of writing, so a restore reads the index sequentially too.
uint64_t DiskCache::BucketOffset(ChunkId chunk) const {
  return kIndexOffset + Raw(chunk) % buckets_ * sizeof(Bucket);
}

std::optional<std::string> DiskCache::Find(const StoredChunk& chunk) {
  Bucket bucket;
  if (!ReadAt(BucketOffset(chunk.id), WritableBytesOf(bucket))) return std::nullopt;
  const auto* slot = std::ranges::find(bucket, chunk.id, &Slot::chunk);
  const uint64_t length = chunk.location.stored_length();
  if (slot == bucket.end() || head_ - slot->position > ring_bytes_ ||
      slot->position % ring_bytes_ + length > ring_bytes_)
    return std::nullopt;
  std::string stored(length, '\0');
  if (!ReadAt(DataOffset(slot->position), stored) || !IsIntact(stored, chunk.location))
    return std::nullopt;
  // A hit on a chunk that will soon be overwritten moves it to the head of the ring.
  if (head_ - slot->position > ring_bytes_ / 4 * 3) Keep(chunk, stored);
  return stored;
}

void DiskCache::Keep(const StoredChunk& chunk, std::string_view stored) {
  if (stored.size() > ring_bytes_ / 4) return;
  const absl::MutexLock lock(&writing_);
  const uint64_t before = head_;
  const uint64_t to_the_end = ring_bytes_ - before % ring_bytes_;
  const uint64_t position = before + (stored.size() > to_the_end ? to_the_end : 0);
  head_ = position + stored.size();
  WriteAt(0, BytesOf(head_.load()));

  Bucket bucket;
  if (!WriteAt(DataOffset(position), stored) ||
      !ReadAt(BucketOffset(chunk.id), WritableBytesOf(bucket)))
    return;
  // Use the chunk's existing slot, or else an empty one, or else the oldest.
  *std::ranges::max_element(bucket, {}, [&](const Slot& slot) {
    return std::tuple(slot.chunk == chunk.id, slot.chunk == ChunkId{}, position - slot.position);
  }) = {chunk.id, position};
  WriteAt(BucketOffset(chunk.id), BytesOf(bucket));
}

bool DiskCache::ReadAt(uint64_t offset, std::span<char> out) {
  return Succeeded(pread(file_.get(), out.data(), out.size(), static_cast<off_t>(offset)),
                   out.size());
}

bool DiskCache::WriteAt(uint64_t offset, std::string_view bytes) {
  return Succeeded(pwrite(file_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)),
                   bytes.size());
}

bool DiskCache::Succeeded(ssize_t result, size_t wanted) {
  if (std::cmp_equal(result, wanted)) return true;
  if (!has_failed_.exchange(true))
    LogIfError(SystemError(result < 0 ? errno : EIO, "the chunk cache"),
               "reading from the nodes instead");
  return false;
}

}  // namespace evenfs::client
