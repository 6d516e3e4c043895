// How a file's journalled changes combine: for a reader, and for the cutter.

#include "client/backlog/backlog.h"
#include "client/write/batch_chunker.h"
#include "common/base/units.h"
#include "server/service/volume_options.h"
#include "tests/client/records.h"
#include "tests/support/archives.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"
#include "tests/support/forgetful_disk.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

constexpr InodeId kFile{7};

// One file, as a backlog has it and as a string.
struct JournalledFile {
  void Write(uint64_t offset, std::string_view data) {
    content.resize(std::max(content.size(), offset + data.size()));
    content.replace(offset, data.size(), data);
    Must(backlog->Append(WriteRecord(Raw(kFile), generation++, offset, content.size()), data));
  }

  void Resize(uint64_t size) {
    pb::JournalRecord record = WriteRecord(Raw(kFile), generation++, 0, size);
    record.mutable_inodes(0)->mutable_content()->set_truncate_to(std::min(size, content.size()));
    content.resize(size);
    Must(backlog->Append(record, ""));
  }

  ForgetfulDisk disk;
  std::unique_ptr<client::Backlog> backlog = Must(client::Backlog::Open(
      {disk, "/journal", "mount", 1}, 0, {"mount"}, NoPaths, absl::InfiniteDuration(), 32 * kKiB));
  std::string content;
  uint64_t generation = 0;
};

RC_GTEST_PROP(Overlay, LocatesEveryByteAfterWritesAndTruncations, (uint32_t stream)) {
  Random random(stream);
  JournalledFile file;
  const std::string committed = file.content = random.Text(random.Below(300));
  for (int step = 0; step < 30; ++step) {
    if (random.OneIn(5)) file.backlog->Seal(kWholeVolume);
    if (random.OneIn(6)) {
      file.Resize(random.Below(400));
    } else {
      file.Write(random.Below(300), random.Text(1 + random.Below(60)));
    }
    const client::Overlay::Content located = file.backlog->Ask([&](const client::Overlay& overlay) {
      return overlay.Locate(kFile, {0, file.content.size()});
    });
    RC_ASSERT(located.base_generation == 0U);
    std::string read(file.content.size(), '?');
    const auto paint = [&](client::ByteRange range, const std::string& bytes) {
      RC_ASSERT(read.substr(range.begin, range.size()) == std::string(range.size(), '?'));
      read.replace(range.begin, range.size(), bytes);
    };
    for (const auto& [segment, extent, place] : located.journalled) {
      std::string bytes(extent.range.size(), '\0');
      Must(client::ReadChecked(*segment, place, extent.position, bytes));
      paint(extent.range, bytes);
    }
    for (const auto range : located.zeros) paint(range, std::string(range.size(), '\0'));
    const std::string padded = committed + std::string(400, '\0');
    for (const auto range : located.committed)
      paint(range, padded.substr(range.begin, range.size()));
    RC_ASSERT(read == file.content);
  }
}

// What the volume would have once `content` has been written in batches of `batch_bytes`.
struct CutFile {
  CutFile(const std::string& content, size_t batch_bytes) : bytes(content.size(), '?') {
    ThreadPool workers("worker", 2);
    client::BatchChunker cutter(Must(server::ParseVolumeFlags({.chunking = "cdc:4K"})), workers);
    JournalledFile file;
    for (size_t start = 0; start < content.size(); start += batch_bytes) {
      file.Write(start, content.substr(start, batch_bytes));
      file.backlog->Seal(kWholeVolume);
      Apply(Must(cutter.Cut(file.backlog->Take())));
    }
  }

  void Apply(const client::ChunkedBatch& cut) {
    for (const client::ByteRange zeros : cut.files.at(0).zeros) {
      bytes.replace(zeros.begin, zeros.size(), zeros.size(), '\0');
    }
    for (auto [offset, slices] : cut.files[0].runs) {
      for (const auto [position, chunk_offset, length] : slices) {
        std::string chunk;
        Must(cut.Read(cut.chunks[position], chunk));
        EXPECT_EQ(cut.chunks[position].fingerprint, Fingerprint::Of(chunk));
        bytes.replace(offset, length, chunk, chunk_offset, length);
        slice_lengths.erase(slice_lengths.lower_bound(offset), slice_lengths.end());
        if (chunk.find("ustar") == std::string::npos && chunk.back() != 0)
          slice_lengths[offset] = length;
        offset += length;
      }
    }
  }

  std::string bytes;
  std::map<uint64_t, uint32_t> slice_lengths;  // By offset, without a tar stream's framing.
};

TEST(BatchChunker, GivesTheSameChunksWhereverBatchesEnd) {
  Random random;
  std::string archive;
  while (archive.size() < 3'000'000)
    archive += TarMember("member", random.Text(random.Below(1 << random.Below(17))));
  for (const std::string& content : {random.Text(3'000'000), archive}) {
    const auto whole = CutFile(content, content.size()).slice_lengths;
    EXPECT_GT(whole.size(), 500);
    EXPECT_EQ(CutFile(content, 1'500'000).slice_lengths, whole);
    EXPECT_EQ(CutFile(content, 50'001).slice_lengths, whole);
  }
}

RC_GTEST_PROP(BatchChunker, KeepsEveryByteOfWhatLooksLikeATarball, (uint32_t stream)) {
  Random random(stream);
  const std::string content = TarLookalike(random, 1 + random.Below(1 << (10 + random.Below(12))));
  const size_t batch_bytes = 1 + content.size() / (1 + random.Below(20));
  RC_ASSERT(Digest(CutFile(content, batch_bytes).bytes) == Digest(content));
}

// A record is read whole, or has lost its start, its middle or its end to a later write.
TEST(BatchChunker, RefusesDataThatTheJournalsDiskHasDamaged) {
  ThreadPool workers("worker", 1);
  for (const uint64_t later_offset : {9, 0, 3, 8}) {
    JournalledFile file;
    file.Write(0, "some data");
    file.Write(later_offset, "!");
    file.backlog->Seal(kWholeVolume);
    const auto batch = file.backlog->Take();
    client::BatchChunker cutter(Must(server::ParseVolumeFlags({})), workers);
    Must(cutter.Cut(batch));
    Must(batch->file->Write(batch->data[0].range.end - 2, {"x"}));
    EXPECT_THAT(cutter.Cut(batch), FailsWith(Code::kDataLoss, "damaged")) << later_offset;
  }
}

TEST(BatchChunker, DoesNotStoreAChunkAgainForEachSmallAppend) {
  size_t stored_bytes = 0;
  ThreadPool workers("worker", 1);
  client::BatchChunker cutter(Must(server::ParseVolumeFlags({})), workers);
  JournalledFile file;
  Random random;
  for (int line = 0; line < 200; ++line) {
    file.Write(file.content.size(), random.Text(80));
    file.backlog->Seal(kWholeVolume);
    for (const auto& chunk : Must(cutter.Cut(file.backlog->Take())).chunks) {
      stored_bytes += chunk.length;
    }
  }
  EXPECT_LE(stored_bytes, 2 * file.content.size());
}

}  // namespace
}  // namespace evenfs::test
