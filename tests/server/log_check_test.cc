#include "server/store/rocks/log_check.h"

#include <gtest/gtest.h>
#include <rocksdb/db.h>

#include "tests/support/checks.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

namespace evenfs::server {
namespace {

using test::Must;

// A log that RocksDB itself has written. Some of its records span blocks.
class LogCheck : public testing::Test {
 protected:
  void SetUp() override {
    rocksdb::Options options;
    options.create_if_missing = true;
    rocksdb::DB* opened = nullptr;
    ASSERT_TRUE(rocksdb::DB::Open(options, scratch_ / "store", &opened).ok());
    const std::unique_ptr<rocksdb::DB> store(opened);
    for (const size_t size : {100, 70'000, 3000, 40'000}) {
      last_start_ = log_.size();
      ASSERT_TRUE(store->Put({}, "key", random_.Bytes(size)).ok());
      for (const auto& file : std::filesystem::directory_iterator(scratch_ / "store")) {
        if (file.path().extension() == ".log") log_ = test::ReadFile(file);
      }
    }
  }

  absl::StatusOr<std::optional<uint64_t>> Check(const std::string& log) const {
    test::WriteFile(scratch_ / "log", log);
    return CheckLog(*Must(LocalDisk().Open(scratch_ / "log")));
  }

  test::TempDirectory scratch_;
  test::Random random_;
  std::string log_;
  size_t last_start_ = 0;
};

TEST_F(LogCheck, OneThatIsWholeOrCutShortIsSound) {
  EXPECT_EQ(Must(Check(log_)), std::nullopt);
  for (int trial = 0; trial < 50; ++trial)
    EXPECT_EQ(Must(Check(log_.substr(0, random_.Below(log_.size())))), std::nullopt);
}

TEST_F(LogCheck, ASectorOfZerosIsATearOnlyInTheLastRecord) {
  for (size_t sector = 0; sector + 512 <= log_.size(); sector += 512) {
    const auto outcome = Check(std::string(log_).replace(sector, 512, 512, '\0'));
    if (sector >= last_start_) EXPECT_EQ(Must(outcome), last_start_);
    if (sector + 512 <= last_start_) EXPECT_TRUE(absl::IsDataLoss(outcome.status())) << sector;
  }
}

TEST_F(LogCheck, AFlippedBitIsDamageEvenInTheLastRecord) {
  for (const size_t offset : {size_t{50}, last_start_ - 10, last_start_ + 20, log_.size() - 1}) {
    std::string log = log_;
    log[offset] ^= 1;
    EXPECT_TRUE(absl::IsDataLoss(Check(log).status())) << offset;
  }
}

}  // namespace
}  // namespace evenfs::server
