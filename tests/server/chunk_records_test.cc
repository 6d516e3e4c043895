#include "server/chunks/chunk_records.h"

#include "server/chunks/index_table.h"
#include "server/store/schema/keys.h"
#include "tests/server/store_fixture.h"

namespace evenfs::test {
namespace {

Fingerprint FingerprintOf(uint64_t id) { return Fingerprint::Of(std::to_string(id)); }

class ChunkRecordsTest : public StoreFixture {
 protected:
  void Put(const std::string& key, const google::protobuf::MessageLite& record) {
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      transaction.Put(key, record);
      return absl::OkStatus();
    }));
  }

  static pb::ChunkBlock BlockWith(std::initializer_list<uint64_t> ids) {
    server::ChunkBlock block;
    for (const uint64_t id : ids) {
      server::ChunkRecord& chunk = block[server::SlotOf(ChunkId{id})].emplace();
      chunk.fingerprint = FingerprintOf(id);
      chunk.location.set_offset(1000 + id);
    }
    return server::EncodeBlock(block);
  }
};

// 32 and 63 are left out of the fingerprint index, so they can be found only as neighbours of 40.
TEST_F(ChunkRecordsTest, FindsTheNeighboursOfAMatchWithoutTheIndex) {
  Put(server::keys::ChunkBlock(1), BlockWith({32, 40, 63}));
  Put(server::keys::ChunkBlock(2), BlockWith({64}));
  for (const uint64_t id : {40, 64}) {
    pb::FingerprintRecord indexed;
    indexed.set_chunk(id);
    Put(server::keys::Fingerprint(Scope{}, PoolId{}, FingerprintOf(id).bytes()), indexed);
  }

  const std::unique_ptr<server::Reader> reader = metadata_->Snapshot();
  server::ChunkRecords records(*reader);
  EXPECT_THAT(Must(records.IdsOf(Scope{}, PoolId{}, std::array{FingerprintOf(63)})),
              testing::ElementsAre(std::nullopt));
  EXPECT_THAT(
      Must(records.IdsOf(Scope{}, PoolId{},
                         std::array{FingerprintOf(40), FingerprintOf(32), FingerprintOf(7),
                                    FingerprintOf(64), FingerprintOf(63)})),
      testing::ElementsAre(ChunkId{40}, ChunkId{32}, std::nullopt, ChunkId{64}, ChunkId{63}));
  EXPECT_EQ(Must(records.Require(ChunkId{63}))->location.offset(), 1063);
  EXPECT_EQ(Must(records.Find(ChunkId{33})), nullptr);
  EXPECT_THAT(records.Require(ChunkId{500}), FailsWith(Code::kDataLoss, "missing"));
}

TEST_F(ChunkRecordsTest, FingerprintsThatShareAShortKeyAreToldApart) {
  std::string bytes(Fingerprint::kSize, 'a');
  std::array<Fingerprint, 3> similar;
  for (Fingerprint& each : similar) {
    ++bytes.back();
    each = Fingerprint::At(bytes, 0);
  }
  // They lie in different blocks, so that neither is found as the other's neighbour.
  std::map<ChunkId, server::ChunkRecord> chunks = {{ChunkId{1}, {similar[0]}},
                                                   {ChunkId{40}, {similar[1]}}};
  const auto change = [&](const std::function<absl::Status(server::IndexTable&)>& work) {
    Must(metadata_->Commit([&](server::Transaction& transaction) {
      server::IndexTable index(transaction, [&](ChunkId id) { return chunks.at(id).fingerprint; });
      return work(index);
    }));
  };
  for (const auto& [id, chunk] : chunks) {
    server::ChunkBlock block;
    block[server::SlotOf(id)] = chunk;
    Put(server::keys::ChunkBlock(server::BlockOf(id)), server::EncodeBlock(block));
    change([&](server::IndexTable& index) { return index.AddFingerprint(id, chunk, true); });
  }
  const auto find = [&] {
    return Must(server::ChunkRecords(*metadata_->Snapshot()).IdsOf(Scope{}, PoolId{}, similar));
  };
  EXPECT_THAT(find(), testing::ElementsAre(ChunkId{1}, ChunkId{40}, std::nullopt));
  change([&](server::IndexTable& index) {
    return index.RemoveFingerprint(ChunkId{1}, chunks.at(ChunkId{1}));
  });
  EXPECT_THAT(find(), testing::ElementsAre(std::nullopt, ChunkId{40}, std::nullopt));
}

TEST_F(ChunkRecordsTest, DamageIsNeverTakenForAbsenceOrForNoReferences) {
  pb::ChunkBlock uneven = BlockWith({1, 2});
  uneven.mutable_offsets()->RemoveLast();
  Put(server::keys::ChunkBlock(0), uneven);
  Put(server::keys::ChunkBlock(1), BlockWith({32}));
  Put(server::keys::ChunkBlock(2), BlockWith({64}));
  Put(server::keys::ChunkReferenceCounts(2), pb::ChunkReferenceCounts());

  const std::unique_ptr<server::Reader> reader = metadata_->Snapshot();
  server::ChunkRecords records(*reader);
  for (int attempt = 0; attempt < 2; ++attempt) {
    EXPECT_THAT(records.Find(ChunkId{1}), FailsWith(Code::kDataLoss, "unequal"));
    EXPECT_THAT(records.Uses(ChunkId{32}), FailsWith(Code::kDataLoss, "missing"));
    EXPECT_THAT(records.Uses(ChunkId{64}), FailsWith(Code::kDataLoss, "wrong number"));
  }
}

}  // namespace
}  // namespace evenfs::test
