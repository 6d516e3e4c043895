#include "client/batch/memory_batch_store.h"

#include <vector>

#include "absl/synchronization/mutex.h"
#include "common/base/buffer.h"
#include "common/base/status.h"
#include "common/base/units.h"
#include "common/io/crc32c.h"

namespace evenfs::client {
namespace {

// A file that can only be appended to. It grows in blocks, so that growing never copies old data.
class MemoryFile final : public File {
 public:
  absl::Status Read(uint64_t offset, std::span<char> out) const override {
    const absl::ReaderMutexLock lock(&mutex_);
    if (out.size() > SaturatingMinus(size_, offset))
      return absl::DataLossError("a read goes past the end of a batch");
    while (!out.empty()) {
      const std::string_view block = blocks_[offset / kBlockBytes].view();
      const size_t copied = block.copy(out.data(), out.size(), offset % kBlockBytes);
      out = out.subspan(copied);
      offset += copied;
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::initializer_list<std::string_view> pieces) override {
    const absl::MutexLock lock(&mutex_);
    CHECK(offset == size_);
    for (std::string_view piece : pieces) {
      while (!piece.empty()) {
        const size_t used = size_ % kBlockBytes;
        if (used == 0) blocks_.emplace_back(kBlockBytes);
        const size_t copied = piece.copy(blocks_.back().data() + used, kBlockBytes - used);
        piece.remove_prefix(copied);
        size_ += copied;
      }
    }
    return absl::OkStatus();
  }

  absl::Status Sync() override { return absl::OkStatus(); }

  absl::StatusOr<uint64_t> Size() const override {
    const absl::ReaderMutexLock lock(&mutex_);
    return size_;
  }

 private:
  static constexpr size_t kBlockBytes = kMiB;

  mutable absl::Mutex mutex_;
  std::vector<Buffer> blocks_ ABSL_GUARDED_BY(mutex_);
  uint64_t size_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace

absl::StatusOr<std::shared_ptr<Batch>> MemoryBatchStore::StartBatch() {
  auto batch = std::make_shared<Batch>();
  batch->number = ++last_number_;
  // The server uses the author and the salt to tell a repeated commit from a different batch.
  batch->header.set_author(session_);
  batch->header.set_salt(static_cast<uint32_t>(RandomNumber()));
  batch->file = open_file_ = std::make_shared<MemoryFile>();
  return batch;
}

absl::StatusOr<DataLocation> MemoryBatchStore::Append(const pb::JournalRecord& /*record*/,
                                                      std::string_view data) {
  CHECK(open_file_ != nullptr);
  ASSIGN_OR_RETURN(const uint64_t begin, open_file_->Size());
  RETURN_IF_ERROR(open_file_->Write(begin, {data}));
  return DataLocation{{begin, begin + data.size()}, Crc32c(data)};
}

}  // namespace evenfs::client
