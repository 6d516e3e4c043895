#include <future>

#include "client/backlog/backlog.h"
#include "client/batch/data_check.h"
#include "client/batch/memory_batch_store.h"
#include "common/base/units.h"
#include "tests/client/records.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

TEST(MemoryBatchStore, ReadsBackEveryRecordEvenAfterItsBatchIsRemoved) {
  client::MemoryBatchStore store(1, 41);
  const auto batch = Must(store.StartBatch());
  EXPECT_EQ(batch->number, 42);
  Random random;
  std::vector<std::pair<client::DataLocation, std::string>> records;
  for (const uint64_t size : std::vector<uint64_t>{kMiB, 0, 1, kMiB - 2, 2, 3 * kMiB}) {
    const std::string data = random.Bytes(size);
    records.emplace_back(Must(store.Append(WriteRecord(2, 0, 0, size), data)), data);
  }
  store.EndBatch();
  Must(store.Remove(batch->number));
  for (const auto& [location, data] : records) {
    std::string read(data.size(), '\0');
    Must(client::ReadChecked(*batch->file, location, location.range.begin, read));
    EXPECT_TRUE(read == data) << data.size();
  }
  EXPECT_THAT(batch->file->ReadString(records.back().first.range.end - 1, 2),
              FailsWith(Code::kDataLoss, "past the end"));
}

TEST(MemoryBacklog, IsBoundedAndAbandoningItFailsTheWaitForRoom) {
  const auto backlog = client::Backlog::InMemory(1, 0, absl::Minutes(1), 32 * kKiB);
  uint64_t batches = 0;
  for (; backlog->HasRoom(/*grows=*/true) && batches < 100; ++batches) {
    Must(backlog->Append(WriteRecord(2, batches, batches, batches + 1), "x"));
    backlog->Seal(kWholeVolume);
  }
  EXPECT_EQ(batches, 4);
  const Deadline deadline(absl::Minutes(1));
  auto waited = std::async(std::launch::async, [&] { return backlog->AwaitRoom(true, deadline); });
  backlog->Abandon(absl::DataLossError("rejected"));
  const auto gives_reason = FailsWith(Code::kDataLoss, "rejected");
  EXPECT_THAT(waited.get(), gives_reason);
  EXPECT_THAT(backlog->Append(WriteRecord(2, 0, 0, 1), "x"), gives_reason);
  EXPECT_THAT(backlog->Flush(deadline), gives_reason);
  EXPECT_THAT(backlog->problem(), gives_reason);
  EXPECT_EQ(backlog->bytes(), 0);
}

}  // namespace
}  // namespace evenfs::test
