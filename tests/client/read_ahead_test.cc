#include "client/read/read_ahead.h"

#include "client/cache/sibling_groups.h"
#include "common/base/units.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

constexpr uint64_t kFileBytes = 200 * kMiB;

TEST(ReadAhead, StaysAheadOfASequentialReaderWithinItsBudget) {
  std::atomic<size_t> streams = 0;
  client::ReadAhead read_ahead(streams);
  uint64_t fetched_to = kMiB;
  for (uint64_t offset = 0; offset < kFileBytes; offset += kMiB) {
    ASSERT_GT(fetched_to, offset);
    const client::ByteRange wanted =
        read_ahead.Advance({offset, offset + kMiB}, kFileBytes, 16 * kMiB);
    if (wanted.size() == 0) continue;
    ASSERT_EQ(wanted.begin, std::exchange(fetched_to, wanted.end));
    ASSERT_LE(wanted.end, offset + 17 * kMiB);
  }
  EXPECT_EQ(fetched_to, kFileBytes);
  EXPECT_EQ(streams, 0);
}

TEST(ReadAhead, FetchesNothingForAReaderThatJumps) {
  std::atomic<size_t> streams = 0;
  client::ReadAhead read_ahead(streams);
  for (const uint64_t mebibyte : {90, 10, 150, 40, 199, 70}) {
    EXPECT_EQ(
        read_ahead.Advance({mebibyte * kMiB, (mebibyte + 1) * kMiB}, kFileBytes, 48 * kMiB).size(),
        0);
  }
}

TEST(SiblingGroups, AreFetchedOnceAndOnlyWhenFilesAreReadOneAfterAnother) {
  std::vector<client::Inode> listed;
  for (uint64_t id = 10; id < 30; ++id) {
    listed.push_back({.id = InodeId{id}, .mode = S_IFREG, .size = kMiB});
  }
  client::SiblingGroups groups;
  groups.NoteListed(kRootInode, listed);
  absl::Time now = absl::UnixEpoch();
  EXPECT_EQ(groups.NoteRead(InodeId{10}, now).size(), 0);
  now += absl::Minutes(1);
  EXPECT_EQ(groups.NoteRead(InodeId{11}, now).size(), 0);
  EXPECT_EQ(groups.NoteRead(InodeId{12}, now).size(), 8);
  EXPECT_EQ(groups.NoteRead(InodeId{13}, now).size(), 0);
  EXPECT_EQ(groups.NoteRead(InodeId{14}, now).size(), 4);
}

TEST(SiblingGroups, SpanTheDirectoriesThatWereListedAhead) {
  const std::vector<client::Inode> ahead = {{.id = InodeId{10}, .mode = S_IFREG, .size = 1},
                                            {.id = InodeId{20}, .mode = S_IFREG, .size = 1}};
  client::SiblingGroups groups;
  groups.NoteListedAhead(ahead);
  groups.NoteListed(InodeId{2}, std::span(ahead).first(1));
  groups.NoteRead(InodeId{9}, absl::UnixEpoch());
  EXPECT_EQ(groups.NoteRead(InodeId{10}, absl::UnixEpoch()).size(), 2);
  groups.NoteListed(InodeId{3}, std::span(ahead).last(1));
  EXPECT_EQ(groups.NoteRead(InodeId{20}, absl::UnixEpoch()).size(), 0);
}

}  // namespace
}  // namespace evenfs::test
