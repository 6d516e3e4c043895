#include "node/store/shard_store.h"

#include "common/io/crc32c.h"
#include "common/stripe/stripe_writer.h"
#include "tests/support/checks.h"
#include "tests/support/forgetful_disk.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class ShardStoreTest : public testing::Test {
 protected:
  void Reopen(uint64_t capacity_bytes = 0) {
    Must(disk_.MakeDirectoryDurably("/node"));
    store_ = Must(node::ShardStore::Open(disk_, "/node"));
    store_->SetCapacity(capacity_bytes);
  }

  absl::Status Put(uint64_t stripe, std::string_view sent, bool use_reserve = false) {
    pb::ShardHeader header;
    header.set_volume("volume");
    *header.mutable_stripe() =
        EncodeStripe(StripeId{stripe}, {payload_}, std::array{NodeId{1}, NodeId{2}}).stripe;
    return store_->Put(header, {.use_reserve = use_reserve}, [&] {
      const std::string_view piece = sent.substr(0, 5000);
      sent.remove_prefix(piece.size());
      return piece;
    });
  }

  absl::StatusOr<std::string> Read(uint64_t stripe, uint32_t offset, uint32_t length) {
    ASSIGN_OR_RETURN(const auto shard, store_->OpenShard("volume", StripeId{stripe}, 0));
    return shard.Read(offset, length);
  }

  ForgetfulDisk disk_;
  std::unique_ptr<node::ShardStore> store_;
  const std::string payload_ = Random().Bytes(20'001);
};

TEST_F(ShardStoreTest, ServesAnyRange) {
  Reopen();
  Must(Put(1, payload_));
  for (const auto [offset, length] : {std::pair(0, 20'001), {4095, 2}, {20'000, 1}, {4096, 4096}}) {
    EXPECT_EQ(Must(Read(1, offset, length)), payload_.substr(offset, length));
  }
  EXPECT_FALSE(Read(1, 20'000, 2).ok());
  EXPECT_FALSE(Read(1, UINT32_MAX, 2).ok());
  EXPECT_TRUE(absl::IsNotFound(Read(2, 0, 1).status()));
}

TEST_F(ShardStoreTest, APowerCutLeavesAShardWholeIfItWasAcknowledgedAndElseAbsent) {
  for (size_t changes = 0;; ++changes) {
    // Each stripe is the first of its directory, which must be durable too.
    const uint64_t stripe = (changes + 1) << 20;
    Reopen();
    disk_.FailAfter(changes);
    const bool acknowledged = Put(stripe, payload_).ok();
    disk_.CutPower();
    Reopen();
    EXPECT_THAT(Must(disk_.List("/node/incoming")), testing::IsEmpty());
    if (acknowledged) {
      EXPECT_EQ(Must(Read(stripe, 0, payload_.size())), payload_);
      break;
    }
    ASSERT_TRUE(absl::IsNotFound(Read(stripe, 0, 1).status()));
  }
}

TEST_F(ShardStoreTest, RefusesAPayloadThatIsShortLongOrChanged) {
  Reopen();
  for (const std::string& sent : {payload_.substr(1), payload_ + "x", "xx" + payload_.substr(2)}) {
    EXPECT_FALSE(Put(1, sent).ok());
    EXPECT_TRUE(absl::IsNotFound(Read(1, 0, 1).status()));
  }
}

TEST_F(ShardStoreTest, NoticesRotAndServesTheRest) {
  Reopen();
  Must(Put(1, payload_));
  const auto file = Must(disk_.Open("/node/shards/0/1.0"));
  Must(file->Write(Must(file->Size()) - 3, {"rot"}));
  EXPECT_THAT(Read(1, 19'000, 10), FailsWith(Code::kDataLoss, "checksum"));
  EXPECT_EQ(Must(Read(1, 0, 10'000)), payload_.substr(0, 10'000));
}

TEST_F(ShardStoreTest, NoticesAShardUnderAnotherName) {
  Reopen();
  Must(Put(1, payload_));
  Must(disk_.Rename("/node/shards/0/1.0", "/node/shards/0/2.0"));
  EXPECT_THAT(Read(2, 0, 1), FailsWith(Code::kDataLoss, "another shard"));
}

TEST_F(ShardStoreTest, KeepsToItsCapacityAndTheDisksReserve) {
  Reopen(50'000);
  Must(Put(1, payload_));
  Must(Put(1, payload_));
  Must(Put(2, payload_));
  EXPECT_THAT(Put(3, payload_), FailsWith(Code::kResourceExhausted, "capacity"));
  Reopen();
  disk_.SetFreeBytes(1 << 20);
  EXPECT_THAT(Put(3, payload_), FailsWith(Code::kResourceExhausted, "full"));
  Must(Put(3, payload_, /*use_reserve=*/true));
}

TEST_F(ShardStoreTest, ServesBeforeItHasCountedItsShards) {
  Reopen();
  Must(Put(1, payload_));
  const uint64_t used = store_->Report().used_bytes();
  Reopen();
  EXPECT_TRUE(store_->Report().counting());
  EXPECT_THAT(store_->Groups(), testing::ElementsAre(StripeGroup{0}));
  EXPECT_EQ(Must(Read(1, 0, payload_.size())), payload_);
  Must(Put(2, payload_));
  store_->CountShards([] { return false; });
  EXPECT_FALSE(store_->Report().counting());
  EXPECT_EQ(store_->Report().used_bytes(), 2 * used);
}

TEST_F(ShardStoreTest, DeletingGivesTheRoomBackAndLeavesStrangersAlone) {
  Reopen(30'000);
  Must(Put(1, payload_));
  Must(disk_.Create("/node/shards/0/1.0.bak"));
  EXPECT_EQ(Must(store_->List(StripeGroup{0})).size(), 1);
  EXPECT_GT(Must(store_->Delete(StripeId{1}, 0)), payload_.size());
  EXPECT_EQ(Must(store_->Delete(StripeId{1}, 0)), 0);
  EXPECT_THAT(Must(store_->List(StripeGroup{0})), testing::IsEmpty());
  Must(Put(2, payload_));
}

}  // namespace
}  // namespace evenfs::test
