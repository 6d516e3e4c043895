#include "backup/restore/content.h"

#include <fcntl.h>
#include <unistd.h>

#include "backup/restore/failures.h"
#include "common/base/buffer.h"
#include "common/chunk/page.h"

namespace evenfs::backup {
namespace {

constexpr size_t kBlockBytes = 4 * kKiB;
// The disk is told to start writing this often, so that it works while the rest is fetched.
constexpr uint64_t kWritebackBytes = 16 * kMiB;

bool IsZeros(std::string_view bytes) {
  return bytes.empty() || (bytes[0] == 0 && bytes.substr(1) == bytes.substr(0, bytes.size() - 1));
}

absl::Status WriteAll(const Descriptor& file, uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count =
        pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (count < 0) return TargetError(errno, "cannot write it");
    bytes.remove_prefix(count);
    offset += count;
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<uint64_t> ContentCopier::SkipHole(uint64_t offset) const {
  const auto found = tree_.client().Seek(source_.id, offset, /*hole=*/false, tree_.MakeDeadline());
  if (ToErrno(found.status()) == ENXIO) return source_.size;
  if (!found.ok()) return VolumeError(found.status());
  return *found / kPageBytes * kPageBytes;
}

absl::StatusOr<uint64_t> ContentCopier::CountMatching(const Descriptor& local,
                                                      uint64_t size) const {
  Buffer buffer(std::min(source_.size, kPageBytes));
  // What cannot be read does not match.
  const auto read_copy = [&](client::ByteRange range) {
    std::string bytes(range.size(), '\0');
    bytes.resize(ReadAt(local, range.begin, bytes).value_or(0));
    return bytes;
  };
  uint64_t offset = 0;
  while (offset < source_.size) {
    if (observer_.cancelled()) return VolumeError(absl::CancelledError("interrupted"));
    const size_t wanted = std::min(source_.size - offset, kPageBytes);
    ASSIGN_OR_RETURN(const size_t count, ReadAt(local, offset, {buffer.data(), wanted}));
    if (count < wanted) break;
    const std::string_view page = buffer.view().substr(0, count);
    const absl::StatusOr<bool> matches =
        tree_.client().reader().Matches({source_.id, source_.generation}, offset / kPageBytes, page,
                                        read_copy, tree_.MakeDeadline());
    if (!matches.ok()) return VolumeError(matches.status());
    if (!*matches) break;
    offset += count;
    if (offset == source_.size || !is_sparse() || !IsZeros(page)) continue;
    ASSIGN_OR_RETURN(const uint64_t stored_data, SkipHole(offset));
    ASSIGN_OR_RETURN(const uint64_t local_data, SeekData(local, offset, size));
    offset = std::max(offset, std::min(stored_data, local_data) / kPageBytes * kPageBytes);
  }
  return offset;
}

absl::Status ContentCopier::Write(const Descriptor& local, uint64_t offset,
                                  std::string_view bytes) const {
  if (!is_sparse()) return WriteAll(local, offset, bytes);
  for (size_t begin = 0, end = 0; begin < bytes.size(); begin = end + kBlockBytes) {
    for (end = begin; end < bytes.size() && !IsZeros(bytes.substr(end, kBlockBytes));)
      end += kBlockBytes;
    RETURN_IF_ERROR(WriteAll(local, offset + begin, bytes.substr(begin, end - begin)));
  }
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> ContentCopier::CopyFrom(uint64_t offset, const Descriptor& local) const {
  client::Client& client = tree_.client();
  const std::unique_ptr<client::ReadAhead> read_ahead = client.reader().NewReadAhead();
  Buffer buffer(std::min(source_.size, kPageBytes));
  uint64_t written = 0;
  while (offset < source_.size) {
    if (written > 0 && observer_.cancelled())
      return VolumeError(absl::CancelledError("interrupted"));
    const size_t wanted = std::min(source_.size - offset, kPageBytes);
    const absl::StatusOr<size_t> count = client.reader().Read(
        source_.id, offset, {buffer.data(), wanted}, *read_ahead, tree_.MakeDeadline());
    if (!count.ok()) return VolumeError(count.status());
    if (*count < wanted) return absl::AbortedError("it keeps changing in the volume");
    const std::string_view page = buffer.view().substr(0, wanted);
    RETURN_IF_ERROR(Write(local, offset, page));
    offset += wanted;
    written += wanted;
    observer_.done += wanted;
    // This is only a hint. The restore's last step waits for the disk, and reports its errors.
    if (written % kWritebackBytes == 0) sync_file_range(local.get(), 0, 0, SYNC_FILE_RANGE_WRITE);
    if (offset < source_.size && is_sparse() && IsZeros(page)) {
      ASSIGN_OR_RETURN(offset, SkipHole(offset));
    }
  }
  if (is_sparse() && ftruncate(local.get(), static_cast<off_t>(source_.size)) != 0)
    return TargetError(errno, "cannot set its size");
  if (IsInSnapshot(source_.id) || source_.size == 0) return written;
  const absl::StatusOr<Inode> now = client.GetAttributes(source_.id, tree_.MakeDeadline());
  if (!now.ok()) return VolumeError(now.status());
  if (now->generation == source_.generation) return written;
  return absl::AbortedError("it keeps changing in the volume");
}

}  // namespace evenfs::backup
