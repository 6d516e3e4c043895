#include "absl/strings/str_join.h"
#include "client/journal/replay.h"
#include "tests/client/records.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/target.h"
#include "tests/support/forgetful_disk.h"

namespace evenfs::test {
namespace {

constexpr const char* kSegment = "/journal/0000000000000001.log";

// The parts are records, each followed by its data.
void WriteSegment(Disk& disk, const std::vector<std::string>& parts) {
  client::Journal journal(disk, "/journal", "mount", 1);
  CHECK(disk.MakeDirectory("/journal").ok() && journal.StartBatch().ok());
  for (size_t at = 0; at + 1 < parts.size(); at += 2) {
    pb::JournalRecord record;
    if (record.ParseFromString(parts[at]) && !record.inodes().empty())
      CHECK(journal.Append(record, parts[at + 1]).ok());
  }
}

void ReplayJournal(std::string_view input) {
  ForgetfulDisk disk;
  const std::vector<std::string> parts = PartsOf(input);
  WriteSegment(disk, parts);
  if (parts.size() == 1) CHECK(disk.WriteAtomically(kSegment, input).ok());
  client::Journal journal(disk, "/journal", "mount", 2);
  const auto replayed = client::Replay(journal, 0, {"mount"}, NoPaths);
  if (!replayed.ok() || replayed->batches.empty()) return;
  const client::Batch& batch = *replayed->batches.front();
  CHECK(batch.bytes <= *batch.file->Size());
  for (const auto& [id, delta] : batch.changes.inodes()) {
    uint64_t end = 0;
    for (const client::Extent& extent : delta.extents.Within({0, UINT64_MAX})) {
      CHECK(end <= extent.range.begin && extent.range.begin < extent.range.end);
      end = extent.range.end;
      if (extent.kind == client::Extent::Kind::kJournal)
        CHECK(batch.file->ReadString(extent.position, extent.range.size()).ok());
    }
    for (const client::ByteRange run : delta.extents.Runs())
      CHECK(run.begin < run.end && run.size() <= batch.bytes);
  }
}

std::vector<std::string> JournalSeeds() {
  pb::JournalRecord hole = WriteRecord(2, 2, 3, 9);
  hole.mutable_range()->set_length(2);
  pb::JournalRecord cut = WriteRecord(2, 3, 0, 7);
  cut.mutable_inodes(0)->mutable_content()->set_truncate_to(7);
  cut.add_entries()->set_name("name");
  const std::vector<std::string> parts = {WriteRecord(2, 0, 0, 5).SerializeAsString(),
                                          "first",
                                          WriteRecord(2, 1, 3, 9).SerializeAsString(),
                                          "second",
                                          hole.SerializeAsString(),
                                          "",
                                          cut.SerializeAsString(),
                                          ""};
  ForgetfulDisk disk;
  WriteSegment(disk, parts);
  return {absl::StrJoin(parts, kPartMark),
          WriteRecord(2, 0, UINT64_MAX - 2, 0).SerializeAsString() + kPartMark + "wraps around",
          *disk.ReadSmallFile(kSegment)};
}

}  // namespace

FuzzTarget JournalTarget() { return {"journal", ReplayJournal, JournalSeeds}; }

}  // namespace evenfs::test
