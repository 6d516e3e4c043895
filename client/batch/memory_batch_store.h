#pragma once

#include <memory>

#include "client/batch/batch_limits.h"
#include "client/batch/batch_store.h"

namespace evenfs::client {

// Keeps the file data of batches in memory, so whatever is uncommitted ends with the process. The
// records themselves are not stored, because nothing will replay them.
class MemoryBatchStore final : public BatchStore {
 public:
  // The first batch gets the number after `last_committed`. Each batch names `session` as its
  // author.
  MemoryBatchStore(uint64_t session, uint64_t last_committed)
      : session_(session), last_number_(last_committed) {}

  absl::StatusOr<std::shared_ptr<Batch>> StartBatch() override;
  absl::StatusOr<DataLocation> Append(const pb::JournalRecord& record,
                                      std::string_view data) override;
  void EndBatch() override { open_file_ = nullptr; }
  // There is nothing to do, because each batch owns its memory.
  absl::Status Remove(uint64_t /*batch*/) const override { return absl::OkStatus(); }
  // One batch fills while the pipeline works on three. Full batches take about 128 MiB in all.
  size_t max_batches() const override { return 4; }
  uint64_t batch_bytes() const override { return kBatchBytes / 2; }

 private:
  const uint64_t session_;
  uint64_t last_number_;
  std::shared_ptr<File> open_file_;
};

}  // namespace evenfs::client
