#include "server/chunks/place/placer.h"

#include "common/base/units.h"
#include "common/stripe/placement_request.h"
#include "server/service/volume_options.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

constexpr uint32_t kPlacerChunkBytes = 8 * kKiB;

// Describes [begin, end) of a file as new chunks.
void AddNewRange(pb::PlaceChunksRequest& request, PlacementRequest& described, uint64_t begin,
                 uint64_t end) {
  for (uint64_t offset = begin; offset < end; offset += kPlacerChunkBytes) {
    described.AddNew(offset, request.stored_lengths_size());
    request.add_stored_lengths(kPlacerChunkBytes);
  }
}

std::vector<uint32_t> FilesInGroups(pb::Placement policy, int files) {
  pb::PlaceChunksRequest request;
  PlacementRequest described(policy, request);
  uint64_t inode = 1;
  for (const auto& [directory, size] : std::vector<std::pair<uint64_t, uint64_t>>{
           {1, kMiB}, {1, kMiB}, {2, kMiB}, {2, 40 * kMiB}, {2, kMiB}}) {
    described.BeginFile(InodeId{++inode}, directory, size);
    AddNewRange(request, described, 0, size);
  }
  described.Finish();
  EXPECT_EQ(request.files_size(), files);
  std::vector<uint32_t> counts;
  for (const auto& group : request.groups()) counts.push_back(group.files());
  return counts;
}

TEST(Placer, TheAdaptivePolicyIsToldOfRunsOfSmallFilesAndWindowsOfLargeOnes) {
  EXPECT_THAT(FilesInGroups(pb::PLACEMENT_ADAPTIVE, 14), testing::ElementsAre(2, 1, 8, 2, 1));
  EXPECT_THAT(FilesInGroups(pb::PLACEMENT_EDP, 5), testing::IsEmpty());
}

TEST(Placer, AWindowKeepsItsLoadFromBatchToBatch) {
  server::Placer placer(pb::PLACEMENT_ADAPTIVE);
  server::Destinations to{.code = {4, 2}};
  for (uint32_t id = 1; id <= 6; ++id) to.Add(id, {.domain = id});

  pb::PlaceChunksRequest first;
  PlacementRequest begun(pb::PLACEMENT_ADAPTIVE, first);
  begun.BeginFile(InodeId{2}, 1, 8 * kMiB);
  begun.AddOld(0, 1, NodeId{3}, 4 * kMiB);
  AddNewRange(first, begun, 4 * kMiB, 8 * kMiB);
  begun.Finish();
  Must(placer.Place(first, to, 1));

  pb::PlaceChunksRequest second;
  PlacementRequest resumed(pb::PLACEMENT_ADAPTIVE, second);
  resumed.BeginFile(InodeId{2}, 1, 64 * kMiB);
  AddNewRange(second, resumed, 24 * kMiB, 64 * kMiB);
  resumed.Finish();
  std::vector<int> in_first_window(6);
  for (const placement::StripePlan& stripe : Must(placer.Place(second, to, 1))) {
    for (const placement::ShardPlan& shard : stripe.data) {
      for (const uint32_t chunk : shard.chunks)
        in_first_window[shard.node] += chunk < 8 * kMiB / kPlacerChunkBytes ? 1 : 0;
    }
  }
  // An even share would be 170.
  EXPECT_LE(in_first_window[2], 30) << testing::PrintToString(in_first_window);

  second.mutable_groups(0)->set_files(1000);
  EXPECT_THAT(placer.Place(second, to, 1), FailsWith(Code::kInvalidArgument, "groups"));
}

}  // namespace
}  // namespace evenfs::test
