#include "common/chunk/frame.h"

#include "common/chunk/base_search.h"
#include "common/chunk/delta.h"
#include "common/chunk/framer.h"
#include "common/crypto/chunk_cipher.h"
#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

std::vector<PackedFrame> PackAll(const std::vector<std::string>& chunks) {
  std::vector<PackedFrame> frames;
  Framer framer(512 * kKiB, 2, [&](PackedFrame frame) { frames.push_back(std::move(frame)); });
  for (uint32_t number = 0; number < chunks.size(); ++number) framer.Add(number, chunks[number]);
  framer.Flush();
  return frames;
}

TEST(Frames, EveryChunkComesBackFromAFrameOfBoundedSize) {
  Random random;
  std::vector<std::string> chunks;
  for (int count = 0; count < 400; ++count) {
    const size_t length = 1 + random.Below(1 << random.Below(18));
    chunks.push_back(random.OneIn(4)   ? random.Bytes(length)
                     : random.OneIn(4) ? std::string(length, 'x')
                                       : random.Text(length));
  }
  std::vector<std::string> unpacked(chunks.size());
  const std::vector<PackedFrame> frames = PackAll(chunks);
  EXPECT_LT(frames.size(), chunks.size() / 4);
  for (const auto& [packed, members] : frames) {
    EXPECT_LE(packed.bytes.size(), kMaxStoredFrameBytes);
    uint32_t offset = 0;
    uint32_t shares = 0;
    for (const auto [number, length] : members) {
      const pb::ChunkLocation at = PartOf(packed.location, offset, length);
      const Buffer content = Must(UnpackChunk(packed.bytes, FrameOf(at)));
      unpacked[number] = Must(CutOut(at, content.view()));
      EXPECT_GT(StoredShare(at), 0);
      shares += StoredShare(at);
      offset += length;
    }
    EXPECT_GE(shares, packed.bytes.size());
    EXPECT_LT(shares, packed.bytes.size() + members.size());
  }
  EXPECT_TRUE(unpacked == chunks);
}

TEST(Frames, ARandomChunkStaysAlone) {
  const std::vector<PackedFrame> frames =
      PackAll({Random(1).Text(9000), Random(2).Bytes(9000), Random(3).Text(9000)});
  ASSERT_EQ(frames.size(), 2);
  EXPECT_EQ(frames[0].members.size(), 1);
  EXPECT_EQ(frames[0].packed.location.codec(), pb::CODEC_RAW);
}

TEST(Frames, NothingOutsideAFrameOrMarkedAsCorruptIsCutOut) {
  const pb::ChunkLocation frame = PackChunk("0123456789", 0).location;
  EXPECT_EQ(Must(CutOut(PartOf(frame, 7, 3), "0123456789")), "789");
  EXPECT_THAT(CutOut(PartOf(frame, 8, 3), "0123456789"), FailsWith(Code::kDataLoss, "outside"));
  EXPECT_THAT(CutOut(PartOf(frame, 0, 3), "012345678"), FailsWith(Code::kDataLoss, "outside"));
  pb::ChunkLocation corrupt = PartOf(frame, 0, 3);
  corrupt.set_corrupt(true);
  EXPECT_THAT(CutOut(corrupt, "0123456789"), FailsWith(Code::kDataLoss, "fingerprint"));
}

TEST(Frames, OneEncryptedFrameCannotPassForAnother) {
  const ChunkCipher cipher(Key::Random());
  const PackedChunk first = cipher.EncryptFrame(PackChunk("first", 0));
  const PackedChunk other = cipher.EncryptFrame(PackChunk("other", 0));
  EXPECT_EQ(Must(cipher.Unpack({}, first.bytes, first.location)).view(), "first");
  EXPECT_EQ(cipher.Unpack({}, other.bytes, first.location).status().code(), Code::kDataLoss);
}

TEST(Deltas, AreKeptOnlyIfSmallAndAreCheckedWhenApplied) {
  const std::string base = Random(1).Text(32 * kKiB);
  const std::string content = Random().Edited(base);
  EXPECT_FALSE(MakeDelta(Random(2).Text(32 * kKiB), base, 2));
  const std::string delta = MakeDelta(content, base, 2).value();
  EXPECT_LT(delta.size(), 1000);

  std::string other_base = base;
  other_base[20'000] ^= 0x20;
  const auto is_refused = FailsWith(Code::kDataLoss, "checksum");
  EXPECT_THAT(ApplyDelta(delta, other_base, content.size()), is_refused);
  EXPECT_THAT(ApplyDelta(delta, base, content.size() + 1), is_refused);
  EXPECT_THAT(ApplyDelta(delta.substr(0, 3), base, content.size()), is_refused);
  EXPECT_EQ(Must(ApplyDelta(delta, base, content.size())).view(), content);
}

TEST(Frames, AreDecompressedOnlyAsFarAsIsWanted) {
  const std::string content = Random().Text(500 * kKiB);
  const PackedChunk frame = PackChunk(content, 3);
  for (const size_t wanted : {kKiB, 128 * kKiB, 300 * kKiB, 499 * kKiB, 500 * kKiB}) {
    const Buffer start = Must(UnpackChunk(frame.bytes, frame.location, wanted));
    EXPECT_EQ(start.size(), wanted < 384 * kKiB ? wanted : content.size());
    EXPECT_TRUE(content.starts_with(start.view()));
  }
  EXPECT_TRUE(absl::IsDataLoss(Decompress(frame.bytes, content.size() + 1, kKiB).status()));
  EXPECT_TRUE(
      absl::IsDataLoss(Decompress(frame.bytes.substr(0, 100), content.size(), kKiB).status()));
}

TEST(Sketches, NeverChange) {
  std::string content;
  for (uint64_t number = 0; number < 2000; ++number) content += std::to_string(number * number);
  EXPECT_EQ(Raw(SketchOf(content)), 12748432023395560958U);
  EXPECT_EQ(SketchOf(std::string(9000, '\0')), Sketch{});
  EXPECT_EQ(SketchOf(content.substr(0, kMinSketchedBytes - 1)), Sketch{});
}

TEST(Sketches, WithAKeyShowOnlyWhichChunksResembleEachOther) {
  const ChunkCipher cipher(Key::Random());
  int similar = 0;
  int unkeyed = 0;
  for (int stream = 0; stream < 50; ++stream) {
    const std::string content = Random(stream).Text(32 * kKiB);
    const Sketch keyed = cipher.KeyedSketch(content);
    similar += Resemblance(keyed, cipher.KeyedSketch(Random(stream).Edited(content)));
    unkeyed += Resemblance(keyed, SketchOf(content));
  }
  EXPECT_GT(similar, 50 * 5);
  EXPECT_LT(unkeyed, 10);
}

TEST(Bases, AreFoundByTheIndexOrNextToTheLastMatch) {
  const auto sketch = [](uint64_t key, uint32_t minima) { return Sketch{key << 32 | minima}; };
  std::map<ChunkId, Sketch> stored = {{ChunkId{100}, sketch(1, 0x01020304)},
                                      {ChunkId{101}, sketch(2, 0x05060708)},
                                      {ChunkId{900}, sketch(3, 0x090a0b0c)}};
  BaseSearch search(
      {[&](Sketch wanted) { return IndexKeyOf(wanted) == 1 ? ChunkId{100} : ChunkId{}; },
       [&](ChunkId id) { return stored[id]; }});
  EXPECT_EQ(Must(search.Find(sketch(9, 0x05060708))), ChunkId{});
  EXPECT_EQ(Must(search.Find(sketch(1, 0x11111111))), ChunkId{});
  EXPECT_EQ(Must(search.Find(sketch(1, 0x01111111))), ChunkId{100});
  EXPECT_EQ(Must(search.Find(sketch(9, 0x05061111))), ChunkId{101});
  EXPECT_EQ(Must(search.Find(sketch(9, 0x090a0b0c))), ChunkId{});
  search.Follow(ChunkId{895});
  EXPECT_EQ(Must(search.Find(sketch(9, 0x090a0b0c))), ChunkId{900});
}

}  // namespace
}  // namespace evenfs::test
