#pragma once

#include <memory>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/batch/batch.h"

namespace evenfs::client {

// Holds the file data of batches until the volume has committed them. A mount uses the Journal,
// which survives a crash. A command that can read its source again uses a MemoryBatchStore.
//
// Only one thread at a time may call StartBatch, Append and EndBatch. Any thread may call Remove,
// or read a batch's file.
class BatchStore {
 public:
  virtual ~BatchStore() = default;

  // Ends the open batch, if there is one, and opens an empty batch with the next number.
  virtual absl::StatusOr<std::shared_ptr<Batch>> StartBatch() = 0;

  // Stores a record and its file data in the open batch, and returns where the data lie in the
  // batch's file. The caller must then pass the record to Batch::Add. A failed call has no effect.
  virtual absl::StatusOr<DataLocation> Append(const pb::JournalRecord& record,
                                              std::string_view data) = 0;

  // Ends the open batch, and drops the store's own reference to its file.
  virtual void EndBatch() = 0;

  // Discards a batch that has ended. Its space is freed when the last reference to its file goes.
  virtual absl::Status Remove(uint64_t batch) const = 0;

  // How many batches the store should hold at once. The caller keeps to this bound.
  virtual size_t max_batches() const = 0;
  // The size at which a batch should be sealed. It is kBatchBytes at most.
  virtual uint64_t batch_bytes() const = 0;
};

}  // namespace evenfs::client
