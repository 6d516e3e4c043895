// Taking, reading, restoring and deleting snapshots.

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <csignal>
#include <future>

#include "absl/cleanup/cleanup.h"
#include "common/base/units.h"
#include "common/rpc/call/channel.h"
#include "proto/snapshots.pb.h"
#include "server/store/database.h"
#include "server/store/schema/keys.h"
#include "tests/cluster/history/fixture.h"

namespace evenfs::test {
namespace {

using testing::ElementsAre;
using Snapshots = HistoryFixture;

TEST_F(Snapshots, OneOutlivesTheLiveTreeCollectionAndTheLossOfTheServer) {
  Begin();
  const Path live = *mount_ / "live";
  MakeSampleTree(live);
  WriteFile(live / "large", Random(5).Bytes(6 * kMiB));
  create_hard_link(live / "large", live / "linked");
  MustRun({"setfacl", "-m", "u:1234:r", live / "large"});
  MustRun({"setfacl", "-d", "-m", "g:99:rx", live});
  MustRun({"setfattr", "-n", "user.note", "-v", "kept", live / "large"});
  MakeSampleTree(*mount_ / "neighbour", 1);
  const TreeDescription tree = DescribeTree(live);
  mount_->Commit();
  const uint64_t stored = cluster_->Status().counters().data_shard_bytes();
  const Path snapshot = Take(live, "monday");
  EXPECT_EQ(cluster_->Status().counters().data_shard_bytes(), stored);
  EXPECT_THAT(NamesIn(mount_->path()), ElementsAre("live", "neighbour"));

  WriteFile(live / "large", "overwritten");
  mount_->Commit();
  for (const char* name : {"live", "neighbour"}) remove_all(*mount_ / name);
  EXPECT_GT(cluster_->Ask({"gc", "--now"})["rewritten_bytes"], 0);
  mount_->Unmount();
  cluster_->LoseServerAndRecover();
  mount_->Start();
  EXPECT_EQ(Difference(tree, DescribeTree(snapshot)), "");
  EXPECT_TRUE(equivalent(snapshot / "large", snapshot / "linked"));
  EXPECT_THAT(MustRun({"getfacl", "-n", snapshot / "large"}), testing::HasSubstr("user:1234:r--"));
  cluster_->Ask({"fsck", "--deep"});

  Do({"snapshot", "delete", "monday", mount_->path()});
  EXPECT_FALSE(exists(snapshot));
  cluster_->Ask({"gc", "--now"});
  const pb::VolumeCounters counters = cluster_->Status().counters();
  EXPECT_EQ(counters.inodes() + counters.chunks() + counters.logical_bytes(), 1);
}

TEST_F(Snapshots, ARestoreThatIsRepeatedAfterARestartGivesTheSameAnswer) {
  Begin();
  create_directory(*mount_ / "live");
  WriteFile(*mount_ / "live/file", "12345");
  Take(*mount_ / "live", "monday");
  pb::RestoreSnapshotRequest request;
  request.set_request_id(7);
  request.set_source("monday");
  request.mutable_parent()->set_path("/");
  request.set_name("again");
  for (int attempt = 0; attempt < 2; ++attempt) {
    const auto made = Must(cluster_->Connect().CallWithRetry(request, Deadline(absl::Minutes(1))));
    EXPECT_EQ(made.inodes(), 2);
    EXPECT_EQ(made.logical_bytes(), 5);
    cluster_->RestartServices(SIGTERM);
  }
  EXPECT_EQ(ReadFile(*mount_ / "again/file"), "12345");
}

TEST_F(Snapshots, NoMountCanChangeOneAndToolsPassThemBy) {
  Begin();
  const MountDaemon& other = cluster_->Mount();
  EXPECT_FALSE(exists(other / ".snapshots/all"));
  create_directory(*mount_ / "d");
  WriteFile(*mount_ / "d/file", "content");
  const Path snapshot = Take(mount_->path(), "all");
  EXPECT_EQ(ReadFile(other / ".snapshots/all/d/file"), "content");

  const Path file = snapshot / "d/file";
  const Path snapshot_directory = snapshot.parent_path();
  const Path outside = *mount_ / "outside";
  for (const int error :
       {ErrnoOf(open(file.c_str(), O_WRONLY | O_CLOEXEC)), ErrnoOf(truncate(file.c_str(), 0)),
        ErrnoOf(chmod(file.c_str(), 0)), ErrnoOf(setxattr(file.c_str(), "user.a", "", 0, 0)),
        ErrnoOf(unlink(file.c_str())), ErrnoOf(link(file.c_str(), outside.c_str())),
        ErrnoOf(mkdir((snapshot_directory / "new").c_str(), 0700)),
        ErrnoOf(rename(snapshot.c_str(), outside.c_str())),
        ErrnoOf(rename(snapshot_directory.c_str(), outside.c_str())),
        ErrnoOf(rmdir(snapshot_directory.c_str())),
        ErrnoOf(rename((*mount_ / "d").c_str(), snapshot_directory.c_str()))})
    EXPECT_EQ(error, EROFS);

  const TempDirectory empty;
  MustRun({"rsync", "-a", "--delete", empty.path() / "", mount_->path()});
  EXPECT_THAT(NamesIn(mount_->path()), ElementsAre());
  MustRun({"cp", "-a", snapshot_directory, *mount_ / "copied"});
  EXPECT_EQ(ReadFile(*mount_ / "copied/all/d/file"), "content");

  // Nor can a client that does not play by the rules.
  const uint64_t inode = InodeOf(file);
  pb::OpenSessionRequest hello;
  hello.set_volume(cluster_->Status().volume().id());
  hello.mutable_session()->set_mount("rogue");
  hello.mutable_session()->set_id(1);
  rpc::Channel server = cluster_->Connect();
  const Deadline deadline(absl::Minutes(1));
  Must(server.Call(hello, deadline));
  pb::RenewSessionRequest renewal;
  *renewal.mutable_session() = hello.session();
  renewal.add_lease_requests()->add_leases()->set_unit(UINT64_MAX);
  Eventually([&] {
    renewal.set_sequence(renewal.sequence() + 1);
    return Must(server.Call(renewal, deadline)).granted_size() > 0;
  });
  pb::CommitRequest commit;
  *commit.mutable_session() = hello.session();
  commit.set_batch(1);
  pb::Attributes& changed = *commit.add_inodes()->mutable_change()->mutable_attributes();
  changed.set_inode(inode);
  changed.set_mode(S_IFREG);
  EXPECT_THAT(server.Call(commit, deadline), FailsWith(Code::kPermissionDenied, "snapshot"));
}

TEST_F(Snapshots, OneThatIsDeletedWhileItIsReadGivesAnErrorAndNoShortListing) {
  Begin();
  create_directories(*mount_ / "d/e");
  WriteFile(*mount_ / "d/e/file", "content");
  const Path directory = Take(*mount_ / "d", "old") / "e";
  const MountDaemon& other = cluster_->Mount();
  DIR* const stream = opendir((other / ".snapshots/old/e").c_str());
  ASSERT_NE(stream, nullptr);
  const absl::Cleanup close_stream = [&] { closedir(stream); };
  const uint64_t inode = InodeOf(directory);
  cluster_->Ask({"snapshot", "delete", "old"});

  pb::ListDirectoryRequest request;
  request.set_directory(inode);
  EXPECT_THAT(cluster_->Connect().Call(request, Deadline(absl::Minutes(1))),
              FailsWith(Code::kNotFound, "deleted"));
  int entries = 0;
  errno = 0;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this stream.
  while (readdir(stream) != nullptr) ++entries;
  EXPECT_TRUE(entries == 3 || errno != 0) << entries;
}

TEST_F(Snapshots, ARestoreIsWritableAndMovesNoData) {
  Begin();
  MakeSampleTree(*mount_ / "live" / "tree");
  const TreeDescription tree = DescribeTree(*mount_ / "live" / "tree");
  const Path snapshot = Take(*mount_ / "live", "monday");
  const uint64_t stored = cluster_->Status().counters().data_shard_bytes();
  const MountDaemon& other = cluster_->Mount();
  EXPECT_FALSE(exists(other / "whole"));
  Do({"snapshot", "restore", "monday", *mount_ / "whole"});
  cluster_->Ask({"snapshot", "restore", "monday/tree", "/live/part"});
  EXPECT_EQ(Difference(tree, DescribeTree(other / "whole/tree")), "");
  EXPECT_EQ(Difference(tree, DescribeTree(*mount_ / "live/part")), "");
  EXPECT_EQ(cluster_->Status().counters().data_shard_bytes(), stored);

  for (const auto& entry : std::filesystem::recursive_directory_iterator(other / "whole")) {
    if (entry.symlink_status().type() == std::filesystem::file_type::regular)
      WriteAt(entry, 1, "changed");
  }
  remove_all(*mount_ / "live");
  mount_->Remount();
  EXPECT_EQ(Difference(tree, DescribeTree(snapshot / "tree")), "");
  cluster_->ExpectRefusals(
      {{{"snapshot", "restore", "monday", "/whole"}, "overwrites nothing"},
       {{"snapshot", "restore", "sunday", "/new"}, "no snapshot is called"},
       {{"snapshot", "restore", "monday/nothing", "/new"}, "there is no monday/nothing"},
       {{"snapshot", "restore", "monday", "/.snapshots/monday/new"}, "lies in a snapshot"}});
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Snapshots, ASingleFileIsRestoredWithinAQuotaThatItJustFits) {
  Begin();
  create_directories(*mount_ / "live/d");
  const std::string large = Random().Bytes(3 * kMiB);
  for (const char* name : {"before", "file", "later"}) WriteFile(*mount_ / "live/d" / name, large);
  create_hard_link(*mount_ / "live/d/file", *mount_ / "live/linked");
  create_symlink("file", *mount_ / "live/d/symlink");
  Take(*mount_ / "live", "monday");
  const Path target = *mount_ / "target";
  create_directory(target);
  Do({"quota", "set", target, "--files", "2"});
  EXPECT_EQ(Do({"snapshot", "restore", "monday/d/file", target / "back"})["inodes"], 1);
  Do({"snapshot", "restore", "monday/d/symlink", target / "symlink"});
  EXPECT_THAT(NamesIn(target), ElementsAre("back", "symlink"));
  EXPECT_EQ(Digest(ReadFile(target / "back")), Digest(large));
  EXPECT_EQ(hard_link_count(target / "back"), 1);
  EXPECT_EQ(read_symlink(target / "symlink"), "file");
  WriteAt(target / "back", 0, "changed");
  mount_->Commit();
  EXPECT_EQ(Digest(ReadFile(*mount_ / ".snapshots/monday/d/file")), Digest(large));
  cluster_->ExpectRefusals({{{"snapshot", "restore", "monday/d/file", "/target/back"}, "exists"}});
  cluster_->Ask({"fsck", "--deep"});
}

// rsync makes the files in the order of their names, each under a passing name first.
TEST_F(Snapshots, OneTakenDuringAnRsyncShowsAStateThatExisted) {
  Begin();
  constexpr int kFiles = 12'000;
  const TempDirectory source;
  const auto name_of = [](int file) { return fmt::format("{:02}/{:05}", file / 500, file); };
  for (int file = 0; file < kFiles; ++file) {
    create_directories((source / name_of(file)).parent_path());
    WriteFile(source / name_of(file), "content of " + name_of(file));
  }
  create_directory(*mount_ / "live");
  Process rsync({"rsync", "-a", source.path() / "", *mount_ / "live"});
  Eventually([&] { return exists(*mount_ / "live" / name_of(0)); });
  std::vector<Path> snapshots;
  do {
    snapshots.push_back(Take(*mount_ / "live", std::to_string(snapshots.size())));
  } while (rsync.IsRunning() && snapshots.size() < 5);
  ASSERT_EQ(rsync.Wait().exit_code, 0);

  std::vector<int> counts;
  for (const Path& snapshot : snapshots) {
    int whole = 0;
    for (; exists(snapshot / name_of(whole)); ++whole)
      ASSERT_EQ(ReadFile(snapshot / name_of(whole)), "content of " + name_of(whole));
    const auto all =
        std::ranges::count_if(std::filesystem::recursive_directory_iterator(snapshot),
                              [](const auto& entry) { return entry.is_regular_file(); });
    EXPECT_THAT(all - whole, testing::AnyOf(0, 1));
    counts.push_back(whole);
  }
  EXPECT_TRUE(std::ranges::is_sorted(counts));
  EXPECT_GT(counts[0], 0);
}

// The parameter says whether the volume's snapshots are shared, or else copies.
class ManyFiles : public HistoryFixture, public testing::WithParamInterface<bool> {
 protected:
  // More than one commit's worth, with links that span commits.
  void Fill() {
    Begin({.volume_flags = GetParam() ? Words() : Words{"--features", "none"}});
    create_directory(*mount_ / "live");
    for (int file = 0; file < 18'000; ++file) {
      const Path path = *mount_ / "live" / std::to_string(file % 20) / std::to_string(file);
      if (file < 20) create_directory(path.parent_path());
      WriteFile(path, file % 100 == 0 ? Random(file).Bytes(100 * kKiB) : std::to_string(file));
      if (file % 1000 == 0) create_hard_link(path, *mount_ / "live" / fmt::format("link{}", file));
    }
    tree_ = DescribeTree(*mount_ / "live");
    mount_->Commit();
    inodes_ = cluster_->Status().counters().inodes();
  }

  // A number that changes with each commit that takes or deletes a part of a snapshot.
  uint64_t Progress() const {
    const pb::VolumeCounters counters =
        Must(cluster_->Connect().Call(pb::GetStatusRequest(), Deadline(absl::Minutes(1))))
            .counters();
    return counters.inodes() + counters.tree_blocks();
  }

  // Kills the server as soon as the command has had an effect. Returns whether that was in time to
  // leave a tree half built or half deleted.
  bool CrashDuring(const Words& verb) {
    const uint64_t from = Progress();
    Process command(Evenfs(verb + Words{"--server", cluster_->address(), "--insecure"}));
    Eventually([&] { return Progress() != from; });
    cluster_->server().Kill();
    command.Wait();
    const bool half_done = HasGarbage();
    cluster_->server().Start();
    cluster_->AwaitHealth("healthy");
    cluster_->Ask({"fsck"});
    return half_done;
  }

  // The server must not be running.
  bool HasGarbage() {
    const auto store =
        Must(server::Database::Open(cluster_->server().directory() / "store", /*create=*/false));
    bool found = false;
    Must(store->Snapshot()->Scan(
        GetParam() ? server::keys::kAllUnusedTreeBlocks : server::keys::kAllDetachedTrees, "",
        [&](auto, auto) { return found = true; }));
    return found;
  }

  void AwaitOnlyLiveTree() {
    Eventually([&] { return Progress() == inodes_; });
  }

  // How often a test tries to win a race against the server.
  static constexpr int kMaxTries = 20;

  TreeDescription tree_;
  uint64_t inodes_ = 0;
};

INSTANTIATE_TEST_SUITE_P(SharedOrNot, ManyFiles, testing::Bool());

TEST_P(ManyFiles, ACrashWhileTakingOrDeletingASnapshotLeavesItWholeOrAbsent) {
  Fill();
  const Path snapshot = *mount_ / ".snapshots/monday";
  bool cut_taking = false;
  bool cut_deleting = false;
  for (int tries = 0; !cut_taking || !cut_deleting; ++tries) {
    ASSERT_LT(tries, kMaxTries) << "the server was never killed in the middle of its work";
    if (CrashDuring({"snapshot", "create", "/live", "monday"})) {
      cut_taking = true;
      EXPECT_FALSE(exists(snapshot));
      AwaitOnlyLiveTree();
      Take(*mount_ / "live", "monday");
    }
    EXPECT_EQ(Difference(tree_, DescribeTree(snapshot)), "");

    cut_deleting |= CrashDuring({"snapshot", "delete", "monday"});
    EXPECT_THAT(NamesIn(snapshot.parent_path()), ElementsAre());
    AwaitOnlyLiveTree();
  }
  cluster_->Ask({"fsck", "--deep"});
}

TEST_P(ManyFiles, WhatIsDeletedAndCollectedWhileASnapshotIsTakenStaysInIt) {
  Fill();
  std::atomic<bool> done = false;
  auto collector = std::async(std::launch::async, [&] {
    pb::JobOrder order;
    order.set_kind(pb::JOB_KIND_GC);
    order.set_now(true);
    while (!done) Must(cluster_->RunJob(order));
  });
  const absl::Cleanup stop = [&] { done = true; };
  std::string last;
  std::string name;
  for (int tries = 0, raced = 0; raced == 0; ++tries) {
    ASSERT_LT(tries, kMaxTries) << "the snapshot was always finished before the file was deleted";
    last = Random(tries).Bytes(2 * kMiB);
    name = std::to_string(tries);
    WriteFile(*mount_ / "live/zz", last);
    mount_->Commit();
    const pb::VolumeCounters before = cluster_->Status().counters();
    const uint64_t progress = Progress();
    Process taking(Evenfs({"snapshot", "create", *mount_ / "live", name}));
    Eventually([&] { return Progress() > progress; });
    remove(*mount_ / "live/zz");
    mount_->Commit();
    if (cluster_->Status().counters().snapshots_changed() == before.snapshots_changed()) ++raced;
    ASSERT_EQ(taking.Wait().exit_code, 0);
    if (raced > 0) continue;
    // The next snapshot would be too quick if it could build on this one.
    cluster_->Ask({"snapshot", "delete", name});
    AwaitOnlyLiveTree();
  }
  done = true;
  collector.get();
  cluster_->Ask({"gc", "--now"});
  mount_->Remount();
  EXPECT_EQ(Digest(ReadFile(*mount_ / ".snapshots" / name / "zz")), Digest(last));
  cluster_->Ask({"fsck", "--deep"});
}

TEST_F(Snapshots, AConfinedMountSeesAndTakesOnlyThoseOfItsDirectory) {
  Begin({.tls = true});
  for (const char* user : {"alice", "bob"}) {
    create_directories(*mount_ / user / "docs");
    WriteFile(*mount_ / user / "docs/file", user);
    Take(*mount_ / user, user);
  }
  const Path all = Take(mount_->path(), "all");
  const Path token = cluster_->MakeToken({"--role", "mount", "--directory", "/alice"});
  const MountDaemon& alice = cluster_->Mount({}, token);
  const auto as_alice = [&](const Words& verb) {
    return RunCommand(Evenfs(Words{"snapshot"} + verb + cluster_->Showing(token)));
  };
  EXPECT_EQ(as_alice({"create", alice / "docs", "own", "--lock-for", "30d"}).exit_code, 0);
  EXPECT_THAT(NamesIn(alice / ".snapshots"), ElementsAre("alice", "own"));
  EXPECT_EQ(ReadFile(alice / ".snapshots/alice/docs/file"), "alice");
  EXPECT_THAT(as_alice({"list", alice.path()}).output, testing::Not(testing::HasSubstr("bob")));

  for (const Words& verb :
       std::vector<Words>{{"delete", "alice", alice.path()},
                          {"prune", "--keep-last", "1", "--server", cluster_->address(), "/"},
                          {"create", "/bob", "stolen", "--server", cluster_->address()},
                          {"create", *mount_ / "bob", "stolen"},
                          {"create", alice.path(), "forever", "--lock-for", "400d"},
                          {"create", alice.path(), "old", "--time", "2020-01-01"}})
    EXPECT_EQ(as_alice(verb).exit_code, 1) << testing::PrintToString(verb);
  EXPECT_THAT(NamesIn(all.parent_path()), ElementsAre("alice", "all", "bob", "own"));

  rpc::Channel server(Must(rpc::Address::ParseList(cluster_->address())), CredentialsIn(token));
  for (const Path& hidden : {all, all / "alice/docs/file", *mount_ / ".snapshots/bob/docs/file"}) {
    const uint64_t inode = InodeOf(hidden);
    pb::GetAttributesRequest request;
    request.set_inode(inode);
    EXPECT_THAT(server.Call(request, Deadline(absl::Minutes(1))),
                FailsWith(Code::kPermissionDenied, "outside"));
  }
}

}  // namespace
}  // namespace evenfs::test
