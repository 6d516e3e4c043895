#include "client/journal/replay.h"
#include "client/journal/set_aside.h"
#include "common/io/crc32c.h"
#include "common/io/envelope.h"
#include "tests/client/records.h"
#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr const char* kFirst = "/journal/0000000000000001.log";
constexpr const char* kSecond = "/journal/0000000000000002.log";
// As long as a real one, so that a segment with a record is longer than any header.
constexpr const char* kMountId = "0123456789abcdef0123456789abcdef";

class JournalTest : public testing::Test {
 protected:
  // Returns the data that the journal holds, a string for each batch.
  std::vector<std::string> Reopen(uint64_t last_committed = 0) {
    writer_.record.set_last_batch(last_committed);
    journal_ = std::make_unique<client::Journal>(disk_, "/journal", kMountId, ++session_);
    replayed_ = Must(client::Replay(*journal_, last_committed, writer_, NoPaths));
    std::vector<std::string> batches;
    for (const auto& batch : replayed_.batches) {
      std::string& data = batches.emplace_back();
      for (const auto& [id, delta] : batch->changes.inodes()) {
        for (const client::Extent& extent : delta.extents.Within({0, UINT64_MAX})) {
          data += Must(batch->file->ReadString(extent.position, extent.range.size()));
        }
      }
    }
    return batches;
  }

  // Makes a file that is called as its content is.
  absl::Status Append(const std::string& data) {
    pb::JournalRecord record = WriteRecord(++inode_, 0, 0, data.size());
    record.mutable_inodes(0)->set_created(true);
    pb::EntryChange& entry = *record.add_entries();
    entry.set_directory(1);
    entry.set_name("named " + data);
    entry.set_new_inode(inode_);
    return journal_->Append(record, "<" + data + ">").status();
  }

  std::shared_ptr<client::Batch> WriteBatch(const std::vector<std::string>& records) {
    auto batch = Must(journal_->StartBatch());
    for (const std::string& data : records) Must(Append(data));
    return batch;
  }

  void Overwrite(const Path& path, std::string_view content) {
    Must(Must(disk_.Create(path))->Write(0, {content}));
  }

  void Rot(const Path& path, std::string_view at) {
    std::string content = Must(disk_.ReadSmallFile(path));
    content.at(content.find(at)) ^= 1;
    Overwrite(path, content);
  }

  std::vector<std::string> NamesSetAside() {
    std::vector<std::string> names;
    for (const client::SetAside& each : Must(aside_.List())) {
      for (const auto& [inode, path] : Must(aside_.ReadPaths(each.note.id())))
        names.push_back(path.substr(path.rfind(' ') + 1));
    }
    return names;
  }

  ForgetfulDisk disk_;
  const client::SetAsideFiles aside_{disk_, "/journal"};
  client::Writer writer_{kMountId};
  std::unique_ptr<client::Journal> journal_;
  client::Salvaged replayed_;
  uint64_t session_ = 0;
  uint64_t inode_ = 1;
};

TEST_F(JournalTest, ReplaysWhatWasNotCommittedAndGoesOn) {
  Reopen();
  WriteBatch({"a", "b"});
  WriteBatch({"c"});
  EXPECT_THAT(Reopen(), ElementsAre("<a><b>", "<c>"));
  WriteBatch({"d"});
  EXPECT_THAT(Reopen(1), ElementsAre("<c>", "<d>"));
  EXPECT_THAT(Reopen(3), IsEmpty());
  EXPECT_THAT(Must(disk_.List("/journal")), IsEmpty());
}

TEST_F(JournalTest, ASegmentThatIsCutShortReplaysAsAPrefixAndSetsNothingAside) {
  Reopen();
  WriteBatch({"one", "two"});
  const std::string whole = Must(disk_.ReadSmallFile(kFirst));
  for (size_t at = 0; at < whole.size(); ++at) {
    Overwrite(kFirst, whole.substr(0, at));
    ASSERT_THAT(Reopen(), testing::AnyOf(IsEmpty(), ElementsAre(""), ElementsAre("<one>")));
    ASSERT_FALSE(replayed_.note) << at;
  }
}

TEST_F(JournalTest, DamageAnywhereIsReportedAndSparesTheRecordsBehindIt) {
  Reopen();
  WriteBatch({"one", "two", "three"});
  WriteBatch({"four"});
  const std::string first = Must(disk_.ReadSmallFile(kFirst));
  const std::string second = Must(disk_.ReadSmallFile(kSecond));
  for (size_t at = 0; at < first.size(); ++at) {
    std::string flipped = first;
    flipped[at] ^= 0x10;
    Overwrite(kFirst, flipped);
    Overwrite(kSecond, second);
    const std::vector<std::string> batches = Reopen();
    ASSERT_EQ(batches.size(), 2) << at;
    ASSERT_THAT(batches[0], testing::MatchesRegex("(<one>)?(<two>)?(<three>)?")) << at;
    ASSERT_EQ(batches[1], "<four>") << at;
    ASSERT_TRUE(replayed_.note) << at;
    ASSERT_EQ(Must(disk_.ReadSmallFile(aside_.SegmentPath(1, replayed_.note->id()))), flipped);
    Must(aside_.Remove(replayed_.note->id()));
    ASSERT_EQ(Reopen(), batches);
    ASSERT_FALSE(replayed_.note);
  }
}

TEST_F(JournalTest, DamagedDataInTheLastRecordIsNoTornTail) {
  Reopen();
  WriteBatch({"one"});
  Rot(kFirst, "<one>");
  EXPECT_THAT(Reopen(), ElementsAre(""));
  EXPECT_THAT(NamesSetAside(), ElementsAre("one"));
}

TEST_F(JournalTest, WhatLiesBeyondABreakIsKeptAsideAndNotReplayed) {
  Reopen();
  WriteBatch({"one", "two"});
  WriteBatch({"three"});
  const std::string first = Must(disk_.ReadSmallFile(kFirst));
  const std::string second = Must(disk_.ReadSmallFile(kSecond));
  Overwrite(kFirst, first.substr(0, first.size() - 1));
  EXPECT_THAT(Reopen(), ElementsAre("<one>"));
  EXPECT_EQ(Must(disk_.ReadSmallFile(Must(aside_.List()).at(0).segments.at(0))), second);
  EXPECT_THAT(NamesSetAside(), ElementsAre("three"));
  WriteBatch({"four"});
  EXPECT_THAT(Reopen(), ElementsAre("<one>", "<four>"));
}

TEST_F(JournalTest, ABatchWhoseNumberACopyHasUsedIsJournalledAgain) {
  Reopen();
  const auto ours = WriteBatch({"one"});
  const uint64_t copied_bytes = Must(ours->file->Size());
  Must(Append("two"));
  WriteBatch({"three"});
  // The copy was made after the first record, committed that, and went on by itself.
  pb::BatchRun& replayed = *writer_.record.add_history();
  replayed.set_author(ours->header.author());
  replayed.set_first_batch(1);
  replayed.set_last_batch(1);
  replayed.set_bytes(copied_bytes);
  replayed.set_salt(ours->header.salt());
  pb::BatchRun& theirs = *writer_.record.add_history();
  theirs.set_author(99);
  theirs.set_first_batch(2);
  theirs.set_last_batch(7);
  EXPECT_THAT(Reopen(7), ElementsAre("<two>", "<three>"));
  EXPECT_EQ(replayed_.batches[0]->number, 8);
  EXPECT_THAT(Must(aside_.List()), IsEmpty());
}

TEST_F(JournalTest, ABatchOlderThanTheServersHistoryIsKeptAside) {
  Reopen();
  WriteBatch({"one"});
  pb::BatchRun& run = *writer_.record.add_history();
  run.set_author(99);
  run.set_first_batch(50);
  run.set_last_batch(60);
  EXPECT_THAT(Reopen(60), IsEmpty());
  EXPECT_THAT(NamesSetAside(), ElementsAre("one"));
}

TEST_F(JournalTest, APowerCutAtAnyStepOfASalvageLosesNothingWithoutAWord) {
  for (size_t steps = 0; steps < 60; ++steps) {
    Reopen(100);
    for (const client::SetAside& each : Must(aside_.List())) Must(aside_.Remove(each.note.id()));
    Reopen();
    WriteBatch({"one", "rotten", "two"});
    WriteBatch({"three"});
    Rot(kFirst, "<rotten>");
    disk_.SyncAll("/");
    disk_.FailAfter(steps);
    client::Journal journal(disk_, "/journal", kMountId, 1);
    const absl::Status interrupted = client::Replay(journal, 0, writer_, NoPaths).status();
    disk_.CutPower();
    std::string kept;
    for (const std::string& batch : Reopen()) kept += batch;
    const std::vector<std::string> named = NamesSetAside();
    for (const std::string name : {"one", "rotten", "two", "three"}) {
      ASSERT_TRUE(kept.find(name) != std::string::npos || std::ranges::count(named, name) > 0)
          << name << " after " << steps << " steps: " << interrupted;
    }
  }
}

TEST_F(JournalTest, AFailedAppendLeavesNoTrace) {
  Reopen();
  WriteBatch({"one"});
  disk_.FailAfter(2);
  EXPECT_FALSE(Append("a record that is never finished").ok());
  disk_.FailAfter(SIZE_MAX);
  Must(Append("two"));
  WriteBatch({"three"});
  EXPECT_THAT(Reopen(), ElementsAre("<one><two>", "<three>"));
  EXPECT_FALSE(replayed_.note);
}

TEST_F(JournalTest, ANewerFormatIsRefusedAndLeftAlone) {
  Reopen();
  WriteBatch({});
  std::string newer = Must(disk_.ReadSmallFile(kFirst));
  newer[8] = kJournalSegmentFormat.newest_version + 1;
  const uint32_t crc = Crc32c(newer.substr(20), Crc32c(newer.substr(0, 16)));
  newer.replace(16, 4, BytesOf(crc));
  Overwrite(kFirst, newer);
  EXPECT_THAT(client::Replay(*journal_, 0, writer_, NoPaths),
              FailsWith(Code::kFailedPrecondition, "upgrade evenfs"));
  EXPECT_EQ(Must(disk_.ReadSmallFile(kFirst)), newer);
}

}  // namespace
}  // namespace evenfs::test
