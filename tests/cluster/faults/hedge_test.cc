// Reading from real nodes of which some are frozen, while nothing tells the reader that they are.

#include <csignal>
#include <future>

#include "common/base/units.h"
#include "common/chunk/codec.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"
#include "common/stripe/stripe_writer.h"
#include "server/nodes/registry.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Hedging : public testing::Test {
 protected:
  static constexpr uint32_t kChunksInShard = 8;

  // Writes stripes whose data are on the first four nodes.
  Hedging() {
    const pb::GetStatusResponse status = cluster_.Status();
    nodes_.emplace(status.volume().id(), NodeDirectory::Caller::kMount, nullptr);
    nodes_->Update(server::AddressesOf(std::vector(status.nodes().begin(), status.nodes().end())));
    Random random;
    for (uint64_t id = 1 << 20; chunks_.size() < 200; ++id) {
      pb::PlaceChunksResponse::StripePlan plan;
      plan.set_id(id);
      plan.add_parity_nodes(5);
      plan.add_parity_nodes(6);
      std::vector<PackedChunk> packed;
      for (uint32_t node = 1; node <= 4; ++node) plan.add_data()->set_node(node);
      for (uint32_t index = 0; index < 4 * kChunksInShard; ++index) {
        packed.push_back(PackChunk(contents_.emplace_back(random.Bytes(16 * kKiB)), 0));
        plan.mutable_data(static_cast<int>(index % 4))->add_chunks(index);
      }
      const EncodedStripe encoded =
          AssembleStripe(plan, [&](uint32_t index) { return &packed[index]; });
      EXPECT_THAT(WriteStripes(*nodes_, {&encoded, 1}, never_), testing::IsEmpty());
      const auto stripe = std::make_shared<pb::Stripe>(encoded.stripe);
      for (const PackedChunk& chunk : packed)
        chunks_.push_back({ChunkId{chunks_.size()}, chunk.location, stripe});
    }
  }

  void ExpectToRead(ChunkReader& reader, size_t first, size_t count) {
    size_t delivered = 0;
    reader.Read(std::span(chunks_).subspan(first, count), ChunkForm::kContent, never_,
                [&](const StoredChunk& chunk, absl::StatusOr<Buffer> bytes) {
                  EXPECT_EQ(Digest(Must(std::move(bytes)).view()),
                            Digest(contents_[Raw(chunk.id)]));
                  ++delivered;
                });
    EXPECT_EQ(delivered, count);
  }

  uint64_t TakeBytesFetched() {
    uint64_t bytes = 0;
    for (const pb::NodeTraffic& traffic : nodes_->loads().TakeTraffic()) bytes += traffic.bytes();
    return bytes;
  }

  const std::function<bool()> never_ = [] { return false; };
  Cluster cluster_{{.volume_flags = WithoutMaintenance()}};
  std::optional<NodeDirectory> nodes_;
  std::vector<std::string> contents_;
  std::vector<StoredChunk> chunks_;
};

TEST_F(Hedging, GoesAroundFrozenNodesBeforeAnyCallHasFailed) {
  ChunkReader reader(*nodes_, /*hedge=*/true);
  // One has data, and the other is the first choice to decode from.
  for (const int node : {1, 4}) cluster_.node(node).Signal(SIGSTOP);
  ExpectToRead(reader, 0, chunks_.size());
  EXPECT_TRUE(nodes_->IsHealthy(NodeId{2}));
  EXPECT_TRUE(nodes_->IsHealthy(NodeId{5}));
}

TEST_F(Hedging, WhatDecodingFetchesIsNotFetchedAgainForItsOwnSake) {
  ChunkReader reader(*nodes_, /*hedge=*/false);
  cluster_.KillNodes({1});
  ExpectToRead(reader, 0, 32);
  TakeBytesFetched();
  std::vector<std::future<void>> readers;
  for (size_t first = 32; first < 192; first += 10) {
    readers.push_back(
        std::async(std::launch::async, [&, first] { ExpectToRead(reader, first, 10); }));
  }
  for (std::future<void>& done : readers) done.get();
  // The two parity shards may both be used for a range that two readers want.
  EXPECT_LE(TakeBytesFetched(), 160 * 16 * kKiB * 11 / 10);
}

TEST_F(Hedging, WithoutItNothingButTheChunksIsFetched) {
  ChunkReader reader(*nodes_, /*hedge=*/false);
  cluster_.node(1).Signal(SIGSTOP);
  auto read = std::async(std::launch::async, [&] { ExpectToRead(reader, 0, chunks_.size()); });
  cluster_.AwaitHealth("degraded");
  cluster_.node(1).Signal(SIGCONT);
  read.get();
  EXPECT_EQ(TakeBytesFetched(), chunks_.size() * 16 * kKiB);
}

}  // namespace
}  // namespace evenfs::test
