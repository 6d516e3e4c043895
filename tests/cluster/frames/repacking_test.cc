// Chunks share frames, which collection repacks, and of which a confined mount gets only its part.

#include <future>

#include "common/chunk/codec.h"
#include "common/chunk/frame.h"
#include "common/rpc/call/two_way_call.h"
#include "proto/node.pb.h"
#include "proto/repack.pb.h"
#include "tests/cluster/frames/fixture.h"

namespace evenfs::test {
namespace {

class Repacking : public FramesFixture {
 protected:
  static constexpr int kFiles = 300;

  static std::string Content(int number) { return Random(number).Text(10'000); }

  // Afterwards every frame is half dead. Returns the bytes of data shards.
  uint64_t PutAndDeleteHalf() {
    for (int number = 0; number < kFiles; ++number) Put(std::to_string(number), Content(number));
    mount_->Commit();
    for (int number = 0; number < kFiles; number += 2) Delete(std::to_string(number));
    return Counters().data_shard_bytes();
  }

  // The files inside share their frames with those outside, and one is a delta on a file outside.
  void PutInsideAndOutside() {
    for (const char* name : {"inside", "outside"}) create_directory(*mount_ / name);
    for (int number = 0; number < 40; ++number)
      Put(fmt::format("{}/{}", number % 2 == 0 ? "inside" : "outside", number), Content(number));
    mount_->Commit();
    PutAndCommit("inside/delta", Random().Edited(Content(1)));
    ASSERT_TRUE(IsDelta(RecipeOf("inside/delta").chunks(0).location()));
  }

  Path Confine(const Words& flags = {}) {
    return cluster_->MakeToken(Words{"--role", "mount", "--directory", "/inside"} + flags);
  }

  void ExpectToSeeInside(const MountDaemon& confined) {
    EXPECT_EQ(Difference(DescribeTree(*mount_ / "inside"), DescribeTree(confined.path())), "");
  }

  absl::Status AskNode(const pb::Shard& shard, const Path& token,
                       const google::protobuf::Message& request, pb::ReadRangesResponse& response) {
    const pb::GetStatusResponse status = cluster_->Status();
    const auto node = std::ranges::find(status.nodes(), shard.node(),
                                        [](const auto& each) { return each.record().id(); });
    rpc::Channel channel({Must(rpc::Address::Parse(node->record().description().address()))},
                         CredentialsIn(token), pb::ROLE_NODE);
    return rpc::TwoWayCall(channel, *request.GetDescriptor()).Exchange(request, response);
  }

  pb::Recipes RecipeFor(const Path& token, const std::string& name) {
    rpc::Channel server({Must(rpc::Address::Parse(cluster_->address()))}, CredentialsIn(token));
    return Must(server.Call(RecipeRequest(*mount_ / name), Deadline(absl::Minutes(1)))).recipes();
  }
};

class PlainRepacking : public Repacking {};
class EncryptedRepacking : public Repacking {};

INSTANTIATE_TEST_SUITE_P(Volumes, Repacking, testing::Bool(), NameOfVolume);
INSTANTIATE_TEST_SUITE_P(Volumes, PlainRepacking, testing::Values(false), NameOfVolume);
INSTANTIATE_TEST_SUITE_P(Volumes, EncryptedRepacking, testing::Values(true), NameOfVolume);

TEST_P(Repacking, CollectionFreesTheDeadHalfOfEachFrame) {
  Begin();
  const uint64_t before = PutAndDeleteHalf();
  Collect();
  EXPECT_LT(Counters().data_shard_bytes(), before * 52 / 100);
  EXPECT_FALSE(IsLone(RecipeOf("151").chunks(0).location()));
  cluster_->Ask({"scrub", "--deep"});
  ExpectAllFiles();
}

TEST_P(Repacking, OneRebalancePutsHalfDeadFramesWhereTheHashPolicyWantsThem) {
  Begin({"--placement", "hash", "--chunking", "cdc:4K"});
  PutAndDeleteHalf();
  mount_->Remount();
  cluster_->AddNode();
  EXPECT_GT(cluster_->Ask({"rebalance"})["rewritten_bytes"], 0);
  EXPECT_EQ(cluster_->Ask({"rebalance"})["rewritten_bytes"], 0);
  ExpectAllFiles();
}

TEST_P(Repacking, ASmallReadFetchesOnlyItsFrames) {
  Begin();
  const std::string content = Random().Text(8 * kMiB);
  PutAndCommit("file", content);
  mount_->Remount();
  const auto sent = [&] {
    uint64_t bytes = 0;
    for (const pb::GetStatusResponse status = cluster_->Status(); const auto& node : status.nodes())
      bytes += node.report().sent_bytes();
    return bytes;
  };
  std::string read(4096, '\0');
  Must(pread(OpenFile(*mount_ / "file", O_RDONLY).get(), read.data(), read.size(), 5 * kMiB));
  EXPECT_EQ(read, content.substr(5 * kMiB, read.size()));
  mount_->Unmount();
  Eventually([&] { return sent() > 0; });
  EXPECT_LT(sent(), 512 * kKiB);
}

TEST_P(Repacking, AConfinedMountReadsWhatWasInItsDirectoryWhenItWasConfined) {
  Begin();
  PutInsideAndOutside();
  cluster_->Ask({"snapshot", "create", "/inside", "before"});
  Delete("inside/0");
  mount_->Commit();
  MountDaemon& confined = cluster_->Mount({}, Confine(cluster_->KeyFlags()));
  ExpectToSeeInside(confined);
  EXPECT_EQ(ReadFile(confined / ".snapshots/before/0"), Content(0));
  Delete("outside/1");
  Collect();
  confined.Remount();
  cluster_->KillNodes({0});
  ExpectToSeeInside(confined);
}

TEST_P(Repacking, AConfinedMountReadsWhatAnAdminMovesCopiesOrRestoresIntoItsDirectory) {
  Begin();
  PutInsideAndOutside();
  cluster_->Ask({"snapshot", "create", "/outside", "others"});
  const MountDaemon& admin = cluster_->Mount({}, cluster_->admin_token());
  const MountDaemon& confined = cluster_->Mount({}, Confine());
  rename(admin / "outside/3", admin / "inside/moved");
  EXPECT_EQ(ReadFile(confined / "moved"), Content(3));
  WriteFile(admin / "inside/copied", Content(5));
  WriteAt(admin / "inside/2", 0, Content(7));
  admin.Sync();
  EXPECT_EQ(Counters().withheld_chunks(), 0);
  cluster_->Ask({"snapshot", "restore", "others/9", "/inside/restored"});
  ExpectToSeeInside(confined);
  cluster_->Ask({"fsck", "--deep"});
}

TEST_P(PlainRepacking, ANodeGivesAConfinedMountNoOtherBytesOfAFrameOrABase) {
  Begin();
  PutInsideAndOutside();
  const Path token = Confine();
  for (const char* name : {"inside/2", "inside/delta"}) {
    SCOPED_TRACE(name);
    const pb::Recipes recipe = RecipeFor(token, name);
    const pb::Recipes::Chunk& given = recipe.chunks(0);
    const auto ask = [&](const std::function<void(pb::ReadGrantedRequest&)>& tamper)
        -> absl::StatusOr<std::string> {
      pb::ReadGrantedRequest request;
      request.set_volume(cluster_->Status().volume().id());
      *request.mutable_stripes() = recipe.stripes();
      *request.add_chunks()->mutable_location() = given.location();
      *request.mutable_chunks(0)->mutable_base() = given.base();
      request.mutable_chunks(0)->set_grant(given.grant());
      tamper(request);
      pb::ReadRangesResponse response;
      RETURN_IF_ERROR(AskNode(recipe.stripes(0).shards(0), token, request, response));
      return response.results(0).data();
    };
    const std::string sent = Must(ask([](auto&) {}));
    EXPECT_EQ(Must(Decompress(sent, given.location().length())).view(),
              ReadFile(*mount_ / name).substr(0, given.location().length()));
    const pb::ChunkLocation& framed = IsDelta(given.location()) ? given.base() : given.location();
    pb::ChunkLocation neighbour = framed;
    neighbour.set_frame_offset(framed.frame_offset() + 1);
    const auto is_denied = FailsWith(Code::kPermissionDenied, "");
    for (const pb::ChunkLocation& other : {neighbour, FrameOf(framed)}) {
      EXPECT_THAT(
          ask([&](auto& request) { *request.mutable_chunks(0)->mutable_location() = other; }),
          is_denied);
    }
    const auto change_node = [](auto& request) {
      request.mutable_stripes(0)->mutable_shards(0)->set_node(99);
    };
    EXPECT_THAT(ask(change_node), is_denied);
    if (!IsDelta(given.location())) continue;
    EXPECT_THAT(ask([&](auto& request) { *request.mutable_chunks(0)->mutable_base() = neighbour; }),
                is_denied);
  }
}

TEST_P(PlainRepacking, ADeepScrubFindsTheForgedChunkOfAFrame) {
  Begin();
  for (int number = 0; number < 5; ++number)
    Put(std::to_string(number), Random(number).Bytes(1000));
  mount_->Remount();
  const pb::Recipes recipe = RecipeOf("2");
  const pb::ChunkLocation& at = recipe.chunks(0).location();
  ASSERT_EQ(at.codec(), pb::CODEC_RAW);
  for (const Path& shard : AllShardFiles()) {
    if (const size_t found = ReadFile(shard).find(Random(2).Bytes(1000));
        found != std::string::npos)
      ForgeAt(shard, found + 100);
  }
  cluster_->Ask({"scrub", "--deep"}, 3);
  cluster_->Admin({"repair"});
  mount_->Remount();
  EXPECT_EQ(ErrnoOfReading(*mount_ / "2"), EIO);
  EXPECT_EQ(ReadFile(*mount_ / "3"), Random(3).Bytes(1000));
  PutAndCommit("again", Random(2).Bytes(1000));
  cluster_->Admin({"repair"});
  Collect();
  ExpectAllFiles();
}

TEST_P(EncryptedRepacking, StatusSaysWhatWaitsForTheKeyUntilAnAdminMounts) {
  Begin();
  const uint64_t before = PutAndDeleteHalf();
  EXPECT_GT(Collect(/*with_key=*/false)["key_waiting_bytes"], before / 2);
  EXPECT_EQ(Counters().data_shard_bytes(), before);
  EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("evenfs gc --key-file"));

  cluster_->Mount({"-o", "norepack"}, cluster_->admin_token());
  EXPECT_GT(Collect(/*with_key=*/false)["key_waiting_bytes"], 0);
  cluster_->Mount({}, cluster_->admin_token());
  Eventually([&] { return cluster_->Status().key_holders() == 1; });
  Collect(/*with_key=*/false);
  EXPECT_LT(Counters().data_shard_bytes(), before * 52 / 100);
  EXPECT_EQ(cluster_->Status().key_waiting_bytes(), 0);
  ExpectAllFiles();
}

TEST_P(EncryptedRepacking, ADrainNeedsNoKeyAndAPurgeStillFindsWhatItHasCopied) {
  Begin();
  for (int number = 0; number < kFiles; ++number) Put(std::to_string(number), Content(number));
  mount_->Commit();
  cluster_->Ask({"snapshot", "create", "/", "night"});
  const uint64_t chunks_left = Counters().chunks() - RecipeOf("7").chunks_size();
  Delete("7");
  mount_->Remount();
  const Words purge = {"snapshot", "purge", "/", "--match", "7"};
  EXPECT_EQ(cluster_->Ask(purge, 3)["erased"], false);
  cluster_->AddNode();
  cluster_->Ask({"node", "drain", "node1"});
  EXPECT_EQ(cluster_->Ask(purge, 3)["erased"], false);
  EXPECT_EQ(cluster_->Ask(purge + cluster_->KeyFlags())["erased"], true);
  EXPECT_EQ(Counters().chunks(), chunks_left);
  ExpectAllFiles();
}

TEST_P(EncryptedRepacking, AKeyHolderThatGoesAwayInMidOrderHoldsNothingUp) {
  Begin();
  const uint64_t before = PutAndDeleteHalf();
  rpc::Channel channel = cluster_->Connect();
  std::optional<rpc::TwoWayCall> call(std::in_place, channel, *pb::HoldKeyRequest::descriptor());
  pb::HoldKeyResponse response;
  Must(call->Exchange(pb::HoldKeyRequest(), response));
  auto collected = std::async(std::launch::async, [&] { return Collect(/*with_key=*/false); });
  while (!response.has_order()) Must(call->Exchange(pb::HoldKeyRequest(), response));
  call.reset();
  EXPECT_THAT(collected.get()["problem"].get<std::string>(), testing::HasSubstr("key holder"));
  EXPECT_EQ(Counters().data_shard_bytes(), before);
  ExpectAllFiles();
}

TEST_P(EncryptedRepacking, AKeyHolderThatCannotWriteIsBlamedAndHidesNothing) {
  Begin();
  const uint64_t before = PutAndDeleteHalf();
  rpc::Channel channel = cluster_->Connect();
  rpc::TwoWayCall call(channel, *pb::HoldKeyRequest::descriptor());
  pb::HoldKeyRequest request;
  pb::HoldKeyResponse response;
  Must(call.Exchange(request, response));
  auto collected = std::async(std::launch::async, [&] { return Collect(/*with_key=*/false); });
  while (!response.has_order()) Must(call.Exchange(request, response));
  request.set_working(true);
  Must(call.Exchange(request, response));
  EXPECT_FALSE(response.has_order());
  request.Clear();
  (*request.mutable_result()->mutable_write_errors())[1] = "no route";
  auto reported = std::async(std::launch::async, [&] { return call.Exchange(request, response); });

  const nlohmann::json job = collected.get();
  EXPECT_EQ(job["problem"], "the key holder cannot write: no route");
  EXPECT_GT(job["key_waiting_bytes"], before / 2);
  EXPECT_EQ(cluster_->Status().key_holders(), 1);
  EXPECT_THAT(cluster_->Admin({"status"}).output, testing::HasSubstr("only with the key"));
  call.Cancel();
  reported.wait();
}

TEST_P(EncryptedRepacking, WithoutAKeyHolderAConfinedMountGetsNoSharedFrame) {
  Begin();
  PutInsideAndOutside();
  const Path token = Confine();
  const MountDaemon& confined = cluster_->Mount({}, token);
  for (const char* name : {"2", "delta"}) {
    EXPECT_EQ(RecipeFor(token, std::string("inside/") + name).chunks(0).grant(), "");
    EXPECT_EQ(ErrnoOfReading(confined / name), EIO);
  }
  EXPECT_THAT(cluster_->Admin({"status"}).output,
              testing::HasSubstr("confined mounts cannot read"));
  Collect();
  ExpectToSeeInside(confined);
  EXPECT_EQ(Counters().withheld_chunks(), 0);
  EXPECT_TRUE(IsLone(RecipeFor(token, "inside/delta").chunks(0).location()));
  EXPECT_FALSE(IsLone(RecipeOf("outside/3").chunks(0).location()));
}

}  // namespace
}  // namespace evenfs::test
