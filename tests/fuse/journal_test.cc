#include "fuse/journal/journal.h"

#include "common/io/crc32c.h"
#include "common/io/envelope.h"
#include "tests/client/records.h"
#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;

constexpr const char* kFirst = "/journal/0000000000000001.log";
constexpr const char* kSecond = "/journal/0000000000000002.log";

class JournalTest : public testing::Test {
 protected:
  // Returns the data that the journal holds, a string for each batch.
  std::vector<std::string> Reopen(uint64_t last_committed = 0) {
    journal_ = std::make_unique<fuse::Journal>(disk_, "/journal", "mount");
    std::vector<std::string> batches;
    for (const auto& batch : Must(journal_->Replay(last_committed))) {
      std::string& data = batches.emplace_back();
      for (const auto& [id, delta] : batch->changes.inodes()) {
        for (const fuse::Extent& extent : delta.extents.Within({0, UINT64_MAX})) {
          data += Must(batch->file->ReadString(extent.position, extent.range.size()));
        }
      }
    }
    return batches;
  }

  absl::Status Append(std::string_view data) {
    return journal_->Append(WriteRecord(++inode_, 0, 0, data.size()), data).status();
  }

  void WriteBatch(const std::vector<std::string>& records) {
    Must(journal_->StartBatch());
    for (const std::string& data : records) Must(Append(data));
  }

  void Overwrite(const Path& path, std::string_view content) {
    Must(Must(disk_.Create(path))->Write(0, {content}));
  }

  ForgetfulDisk disk_;
  std::unique_ptr<fuse::Journal> journal_;
  uint64_t inode_ = 1;
};

TEST_F(JournalTest, ReplaysWhatWasNotCommittedAndGoesOn) {
  Reopen();
  WriteBatch({"a", "b"});
  WriteBatch({"c"});
  EXPECT_THAT(Reopen(), ElementsAre("ab", "c"));
  WriteBatch({"d"});
  EXPECT_THAT(Reopen(1), ElementsAre("c", "d"));
  EXPECT_THAT(Reopen(3), ElementsAre());
  EXPECT_FALSE(Must(fuse::Journal::HasSegments(disk_, "/journal")));
}

TEST_F(JournalTest, ASegmentCutOrDamagedAnywhereReplaysAsAPrefix) {
  Reopen();
  WriteBatch({"one", "two"});
  const std::string whole = Must(disk_.ReadSmallFile(kFirst));
  for (size_t at = 0; at < whole.size(); ++at) {
    std::string flipped = whole;
    flipped[at] ^= 0x10;
    for (const std::string& content : {whole.substr(0, at), flipped}) {
      Overwrite(kFirst, content);
      ASSERT_THAT(Reopen(), testing::AnyOf(ElementsAre(), ElementsAre(""), ElementsAre("one")));
    }
  }
}

TEST_F(JournalTest, WhatLiesBeyondABreakIsKeptAsideAndNotReplayed) {
  Reopen();
  WriteBatch({"one", "two"});
  WriteBatch({"three"});
  const std::string first = Must(disk_.ReadSmallFile(kFirst));
  const std::string second = Must(disk_.ReadSmallFile(kSecond));
  Overwrite(kFirst, first.substr(0, first.size() - 1));
  EXPECT_THAT(Reopen(), ElementsAre("one"));
  EXPECT_EQ(Must(disk_.ReadSmallFile(Path("/journal") / Must(disk_.List("/journal"))[1].name)),
            second);
  WriteBatch({"four"});
  EXPECT_THAT(Reopen(), ElementsAre("one", "four"));
}

TEST_F(JournalTest, AFailedAppendLeavesNoTrace) {
  Reopen();
  WriteBatch({"one"});
  disk_.FailAfter(2);
  EXPECT_FALSE(Append("a record that is never finished").ok());
  disk_.FailAfter(SIZE_MAX);
  Must(Append("two"));
  WriteBatch({"three"});
  EXPECT_THAT(Reopen(), ElementsAre("onetwo", "three"));
}

TEST_F(JournalTest, ANewerFormatIsRefusedAndLeftAlone) {
  Reopen();
  WriteBatch({});
  std::string newer = Must(disk_.ReadSmallFile(kFirst));
  newer[8] = kFormatVersion + 1;
  const uint32_t crc = Crc32c(newer.substr(20), Crc32c(newer.substr(0, 16)));
  newer.replace(16, 4, BytesOf(crc));
  Overwrite(kFirst, newer);
  EXPECT_THAT(fuse::Journal(disk_, "/journal", "mount").Replay(0),
              FailsWith(Code::kFailedPrecondition, "upgrade evenfs"));
  EXPECT_EQ(Must(disk_.ReadSmallFile(kFirst)), newer);
}

}  // namespace
}  // namespace evenfs::test
