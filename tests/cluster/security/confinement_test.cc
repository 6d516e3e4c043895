// A mount whose token is for one directory, and a program that holds that token and obeys nothing.

#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/ids.h"
#include "common/base/units.h"
#include "common/chunk/fingerprint.h"
#include "common/chunk/run_length.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/two_way_call.h"
#include "proto/node.pb.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class Confined : public testing::Test {
 protected:
  Confined() {
    create_directories(owner_ / "inside/below");
    create_directories(owner_ / "outside/below");
    WriteFile(owner_ / "outside/secret", secret_);
    owner_.Sync();
    token_ = cluster_.MakeToken({"--role", "mount", "--directory", "/inside"});
    server_.emplace(std::vector{Must(rpc::Address::Parse(cluster_.address()))},
                    CredentialsIn(token_));
  }

  template <typename Request, typename Response = rpc::ResponseTo<Request>>
  absl::StatusOr<Response> Ask(const Request& request) {
    return server_->Call(request, Deadline(absl::Minutes(1)));
  }

  pb::Session OpenSession() {
    pb::OpenSessionRequest request;
    request.set_volume(cluster_.Status().volume().id());
    request.mutable_session()->set_mount(RandomIdentity());
    request.mutable_session()->set_id(1);
    Must(Ask(request));
    return request.session();
  }

  static pb::GetRecipesRequest RecipeRequest(const Path& file) {
    pb::GetRecipesRequest request;
    request.add_ranges()->set_inode(InodeOf(file));
    request.mutable_ranges(0)->set_pages(1);
    return request;
  }

  pb::Recipes OwnersRecipe(const Path& file) {
    const Deadline deadline(absl::Minutes(1));
    return Must(cluster_.Connect().Call(RecipeRequest(file), deadline)).recipes();
  }

  // Sends it to the node that has that shard.
  absl::Status TellNode(const pb::Shard& shard, const google::protobuf::Message& request,
                        google::protobuf::Message&& response, const Path& token) {
    const pb::GetStatusResponse status = cluster_.Status();
    const auto node = std::ranges::find(status.nodes(), shard.node(),
                                        [](const auto& each) { return each.record().id(); });
    rpc::Channel channel({Must(rpc::Address::Parse(node->record().description().address()))},
                         CredentialsIn(token), pb::ROLE_NODE);
    return rpc::TwoWayCall(channel, *request.GetDescriptor()).Exchange(request, response);
  }

  uint64_t DistinctBytes() const { return cluster_.Status().counters().deduplicated_bytes(); }

  static auto IsDenied() { return FailsWith(Code::kPermissionDenied, ""); }

  Cluster cluster_{{.volume_flags = WithoutMaintenance(), .tls = true}};
  MountDaemon& owner_ = cluster_.Mount();
  const std::string secret_ = Random().Bytes(5000);
  Path token_;
  std::optional<rpc::Channel> server_;
};

TEST_F(Confined, AMountHasItsDirectoryForARoot) {
  MountDaemon& mount = cluster_.Mount({}, token_);
  MakeSampleTree(mount / "tree");
  const TreeDescription written = DescribeTree(mount.path());
  EXPECT_EQ(Difference(written, DescribeTree(owner_ / "inside")), "");
  mount.Remount();
  EXPECT_EQ(Difference(written, DescribeTree(mount.path())), "");

  const Descriptor orphan = OpenFile(mount / "orphan", O_RDWR | O_CREAT);
  Must(pwrite(orphan.get(), "kept", 4, 0));
  remove(mount / "orphan");
  mount.Commit();
  Must(pwrite(orphan.get(), " open", 5, 4));
  mount.Commit();
  std::string content;
  EXPECT_EQ(ReadOn(orphan, content), 0);
  EXPECT_EQ(content, "kept open");
  cluster_.Ask({"fsck", "--deep"});
}

TEST_F(Confined, TheServerTellsNothingOfAnInodeOutside) {
  const auto expect_hidden = [&](const Path& path) {
    SCOPED_TRACE(path);
    pb::GetAttributesRequest attributes;
    attributes.set_inode(InodeOf(path));
    EXPECT_THAT(Ask(attributes), IsDenied());
    pb::ListDirectoryRequest listing;
    listing.set_directory(InodeOf(path));
    EXPECT_THAT(Ask(listing), IsDenied());
    pb::SeekRequest seek;
    seek.set_inode(InodeOf(path));
    EXPECT_THAT(Ask(seek), IsDenied());
    EXPECT_THAT(Ask(RecipeRequest(path)), IsDenied());
  };
  for (const char* name : {".", "outside", "outside/below", "outside/secret"})
    expect_hidden(owner_ / name);

  pb::ListDirectoryRequest walk;
  walk.set_directory(InodeOf(owner_ / "inside/below"));
  walk.set_entries_ahead(1000);
  const auto walked = Must(Ask(walk));
  EXPECT_EQ(walked.later_size(), 0);
  EXPECT_EQ(walked.following(), 0);

  rename(owner_ / "inside/below", owner_ / "moved");
  owner_.Commit();
  expect_hidden(owner_ / "moved");
}

TEST_F(Confined, ACommitCannotNameAnInodeOutside) {
  const uint64_t inside = InodeOf(owner_ / "inside");
  const uint64_t outside = InodeOf(owner_ / "outside");
  const uint64_t secret = InodeOf(owner_ / "outside/secret");
  const uint64_t fresh = Must(Ask(pb::ReserveInodesRequest())).first();
  const auto entry = [](uint64_t directory, const char* name, uint64_t before, uint64_t after) {
    pb::CommitRequest batch;
    pb::EntryChange& change = *batch.add_entries();
    change.set_directory(directory);
    change.set_name(name);
    change.set_old_inode(before);
    change.set_new_inode(after);
    return batch;
  };
  const auto file = [](uint64_t inode, bool created) {
    pb::CommitRequest batch;
    pb::InodeChange& change = *batch.add_inodes()->mutable_change();
    change.mutable_attributes()->set_inode(inode);
    change.mutable_attributes()->set_mode(S_IFREG | 0777);
    change.mutable_attributes()->set_size(5000);
    change.mutable_attributes()->set_generation(1);
    change.mutable_content();
    change.set_created(created);
    return batch;
  };
  pb::CommitRequest copy = file(fresh, true);
  copy.mutable_inodes(0)->add_ranges()->set_source(secret);
  copy.mutable_inodes(0)->mutable_ranges(0)->set_length(5000);
  const pb::Session session = OpenSession();
  for (pb::CommitRequest batch :
       {entry(inside, "link", 0, secret), entry(inside, "moved", 0, outside),
        entry(outside, "secret", secret, 0), entry(1, "inside", inside, 0), file(secret, false),
        file(secret, true), file(secret + 1, true), copy}) {
    *batch.mutable_session() = session;
    batch.set_batch(1);
    EXPECT_THAT(Ask(batch), IsDenied()) << batch.ShortDebugString();
  }
  owner_.Remount();
  EXPECT_EQ(ReadFile(owner_ / "outside/secret"), secret_);
}

TEST_F(Confined, ItCannotTakeOverAnotherMountsSession) {
  pb::OpenSessionRequest request;
  request.set_volume(cluster_.Status().volume().id());
  request.mutable_session()->set_mount(cluster_.Ask({"status"})["mounts"][0]["id"]);
  request.mutable_session()->set_id(1);
  EXPECT_THAT(Ask(request), IsDenied());
}

TEST_F(Confined, ItDeduplicatesInAScopeOfItsOwn) {
  pb::FindChunksRequest find;
  *find.mutable_session() = OpenSession();
  find.set_batch(1);
  find.set_fingerprints(std::string(Fingerprint::Of(secret_).bytes()));
  pb::ChunkHint& guess = *find.add_hints();
  *guess.mutable_chunks() = EncodeIdRuns(std::array{ChunkId{1}});
  guess.set_digest(std::string(Fingerprint::Of(find.fingerprints()).bytes()));
  const auto found = Must(Ask(find));
  EXPECT_EQ(found.nodes(0), 0);
  EXPECT_EQ(found.refused_hints_size(), 1);

  const std::string content = Random(1).Bytes(kMiB);
  const uint64_t before = DistinctBytes();
  MountDaemon& mount = cluster_.Mount({}, token_);
  for (const char* name : {"first", "second"}) {
    WriteFile(mount / name, content);
    mount.Commit();
    EXPECT_EQ(DistinctBytes() - before, kMiB);
  }
  // So nothing that it stores under a false name is ever given to another.
  WriteFile(owner_ / "third", content);
  owner_.Commit();
  EXPECT_EQ(DistinctBytes() - before, 2 * kMiB);
}

TEST_F(Confined, NodesServeItOnlyWhatTheServerHasGranted) {
  const std::string volume = cluster_.Status().volume().id();
  WriteFile(owner_ / "inside/given", "put there by the owner");
  owner_.Commit();
  const pb::Recipes given = Must(Ask(RecipeRequest(owner_ / "inside/given"))).recipes();
  const auto read = [&](const pb::Recipes& recipe, const pb::ChunkLocation& at, const Path& token) {
    pb::ReadGrantedRequest request;
    request.set_volume(volume);
    request.add_chunks()->set_index(at.shard());
    request.mutable_chunks(0)->set_grant(given.chunks(0).grant());
    *request.mutable_chunks(0)->mutable_location() = at;
    return TellNode(recipe.stripes(0).shards(static_cast<int>(at.shard())), request,
                    pb::ReadRangesResponse(), token);
  };
  const pb::Recipes hidden = OwnersRecipe(owner_ / "outside/secret");
  pb::ChunkLocation at = given.chunks(0).location();
  EXPECT_EQ(read(given, at, token_), absl::OkStatus());
  EXPECT_THAT(read(given, at, cluster_.MakeToken({"--role", "mount", "--directory", "/outside"})),
              IsDenied());
  at.set_stored_length(at.stored_length() + 1);
  EXPECT_THAT(read(given, at, token_), IsDenied());
  EXPECT_THAT(read(hidden, hidden.chunks(0).location(), token_), IsDenied());

  const pb::Stripe& stripe = hidden.stripes(0);
  for (int index = 0; index < stripe.shards_size(); ++index) {
    pb::ReadRangesRequest ranges;
    ranges.set_volume(volume);
    ranges.add_ranges()->set_stripe(stripe.id());
    ranges.mutable_ranges(0)->set_index(index);
    ranges.mutable_ranges(0)->set_length(1);
    EXPECT_THAT(TellNode(stripe.shards(index), ranges, pb::ReadRangesResponse(), token_),
                IsDenied());
  }
  pb::PutShardRequest put;
  put.mutable_header()->set_volume(volume);
  *put.mutable_header()->mutable_stripe() = stripe;
  put.mutable_header()->mutable_stripe()->set_scope(InodeOf(owner_ / "inside"));
  put.set_grant(given.chunks(0).grant());
  put.set_payload(std::string(stripe.shards(0).length(), 'x'));
  EXPECT_THAT(TellNode(stripe.shards(0), put, pb::PutShardResponse(), token_), IsDenied());
}

TEST_F(Confined, ItReadsItsOwnAndTheOwnersFilesThroughMaintenanceAndLoss) {
  MountDaemon& mount = cluster_.Mount({}, token_);
  for (int i = 0; i < 20; ++i) {
    WriteFile(owner_ / fmt::format("inside/owner{}", i), Random(i + 1).Bytes(300'000));
    WriteFile(mount / fmt::format("below/own{}", i), Random(i + 100).Bytes(300'000));
    if (i % 10 != 9) continue;
    owner_.Commit();
    mount.Commit();
  }
  for (int i = 0; i < 20; ++i) {
    if (i % 4 == 0) continue;
    remove(mount / fmt::format("owner{}", i));
    remove(mount / fmt::format("below/own{}", i));
  }
  MustRun({"cp", "--reflink=auto", mount / "owner0", mount / "copy"});
  mount.Sync();
  const TreeDescription expected = DescribeTree(owner_ / "inside");
  const uint64_t before = cluster_.Status().counters().data_shard_bytes();
  cluster_.Ask({"gc", "--now"});
  EXPECT_LT(cluster_.Status().counters().data_shard_bytes(), before / 2);
  cluster_.Ask({"fsck", "--deep"});
  EXPECT_EQ(Difference(expected, DescribeTree(mount.path())), "");
  mount.Remount();
  cluster_.KillNodes({0, 3});
  EXPECT_EQ(Difference(expected, DescribeTree(mount.path())), "");
}

TEST_F(Confined, AnOpenFileThatHasLeftItsDirectoryTakesNoMoreChanges) {
  WriteFile(owner_ / "inside/first", "content");
  create_hard_link(owner_ / "inside/first", owner_ / "inside/second");
  create_hard_link(owner_ / "inside/first", owner_ / "outside/third");
  MountDaemon& mount = cluster_.Mount({}, token_);
  const Descriptor file = OpenFile(mount / "first", O_WRONLY);
  remove(mount / "first");
  EXPECT_EQ(write(file.get(), "C", 1), 1);
  remove(mount / "second");
  EXPECT_EQ(ErrnoOf(write(file.get(), "O", 1)), ESTALE);
  WriteFile(mount / "later", "is still committed");
  mount.Sync();
  EXPECT_EQ(ReadFile(owner_ / "outside/third"), "Content");
}

TEST_F(Confined, StoringAChunkAgainLeavesACopyOutsideAlone) {
  MountDaemon& mount = cluster_.Mount({}, token_);
  const std::string content = Random(1).Bytes(kMiB);
  WriteFile(mount / "first", content);
  mount.Commit();
  rename(owner_ / "inside/first", owner_ / "outside/kept");
  owner_.Commit();
  const std::string place = OwnersRecipe(owner_ / "outside/kept").chunks(0).DebugString();
  for (const Path& shard : cluster_.ShardFiles(0)) remove(shard);
  cluster_.Ask({"scrub"}, 3);
  const uint64_t before = DistinctBytes();
  for (const char* name : {"second", "third"}) {
    WriteFile(mount / name, content);
    mount.Commit();
    EXPECT_EQ(DistinctBytes() - before, kMiB);
  }
  EXPECT_EQ(OwnersRecipe(owner_ / "outside/kept").chunks(0).DebugString(), place);

  // The index outlives the chunks that it no longer names.
  remove(owner_ / "outside/kept");
  owner_.Sync();
  cluster_.Ask({"repair"});
  cluster_.Ask({"gc", "--now"});
  WriteFile(mount / "fourth", content);
  mount.Remount();
  EXPECT_EQ(DistinctBytes(), before);
  EXPECT_EQ(Digest(ReadFile(mount / "fourth")), Digest(content));
  cluster_.Ask({"fsck", "--deep"});
}

TEST_F(Confined, ItsJournalIsReplayedAndOnlyInItsDirectory) {
  MountDaemon& mount = cluster_.Mount({}, token_);
  WriteFile(mount / "first", "takes the leases");
  mount.Commit();
  cluster_.server().Kill();
  WriteFile(mount / "second", "only in the journal");
  mount.Kill();
  cluster_.server().Start();
  const Outcome outcome =
      RunCommand(Evenfs({"mount", cluster_.address(), cluster_.scratch().Make("elsewhere"),
                         "--state", mount.directory(), "--token-file", cluster_.admin_token()}));
  EXPECT_THAT(outcome.errors, testing::HasSubstr("a token for another directory"));
  // This waits for the dead mount's leases to run out, so that its journal has to be merged.
  WriteFile(owner_ / "inside/third", "meanwhile");
  owner_.Commit();
  mount.Start();
  mount.Remount();
  EXPECT_EQ(ReadFile(mount / "second") + ReadFile(mount / "third"), "only in the journalmeanwhile");
}

}  // namespace
}  // namespace evenfs::test
