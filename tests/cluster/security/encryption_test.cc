// Volumes that are made with --key-file, and what can be seen of a volume from outside.

#include <fcntl.h>
#include <sys/xattr.h>

#include <csignal>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "common/base/units.h"
#include "common/chunk/fingerprint.h"
#include "node/store/shard_file.h"
#include "server/auth/keyring.h"
#include "server/auth/secrets.h"
#include "tests/support/cluster/private_network.h"
#include "tests/support/cluster/stocked_volume.h"

namespace evenfs::test {
namespace {

using testing::HasSubstr;

std::string AllBytesUnder(const Path& directory) {
  std::string bytes;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory)) {
    if (entry.is_regular_file()) bytes += entry.path().string() + ReadFile(entry);
  }
  return bytes;
}

// Which of a backup's contents, names and attributes turn up in each place.
struct Sightings {
  std::set<std::string> on_nodes;
  std::set<std::string> in_traffic;
};

// All is random, so that compression hides nothing.
Sightings Spy(const ClusterOptions& options) {
  TappedNetwork network;
  Cluster cluster(options);
  MountDaemon& mount = cluster.Mount();
  Random random;
  std::multimap<std::string, std::string> secrets;
  for (int i = 0; i < 50; ++i) {
    std::string name = random.Bytes(250);
    std::ranges::replace_if(name, [](char byte) { return byte == '/' || byte == '\0'; }, 'x');
    const std::string content = random.Bytes(i == 0 ? kMiB : 3000);
    const std::string value = random.Bytes(1000);
    WriteFile(mount / name, content);
    Must(setxattr((mount / name).c_str(), "user.note", value.data(), value.size(), 0));
    secrets.insert({{"name", name}, {"content", content}, {"xattr", value}});
    secrets.emplace("fingerprint", Fingerprint::Of(content).bytes());
  }
  mount.Remount();
  DescribeTree(mount.path());
  mount.Unmount();
  cluster.server().Stop();

  std::string disks;
  for (int node = 0; node < options.nodes; ++node) {
    cluster.node(node).Stop();
    disks += AllBytesUnder(cluster.node(node).directory());
  }
  const std::string traffic = network.Captured();
  Sightings found;
  for (const auto& [kind, secret] : secrets) {
    if (memmem(disks.data(), disks.size(), secret.data(), 12)) found.on_nodes.insert(kind);
    if (memmem(traffic.data(), traffic.size(), secret.data(), 12)) found.in_traffic.insert(kind);
  }
  return found;
}

TEST(Spying, FindsEverythingOnAVolumeWithoutSecurity) {
  const std::set<std::string> all = {"content", "fingerprint", "name", "xattr"};
  const Sightings found = Spy({});
  EXPECT_EQ(found.on_nodes, all);
  EXPECT_EQ(found.in_traffic, all);
}

TEST(Spying, FindsNothingInTrafficWithTls) {
  EXPECT_THAT(Spy({.tls = true}).in_traffic, testing::IsEmpty());
}

TEST(Spying, FindsNothingAnywhereWithTlsAndEncryption) {
  const Sightings found = Spy({.tls = true, .encrypted = true});
  EXPECT_THAT(found.on_nodes, testing::IsEmpty());
  EXPECT_THAT(found.in_traffic, testing::IsEmpty());
}

// Changes the first chunk, so that no checksum shows it.
void Forge(const Path& shard, uint32_t offset = 20) {
  const auto open = [&] { return Must(node::ShardReader::Open(Must(LocalDisk().Open(shard)))); };
  const pb::ShardHeader header = open().header();
  const uint32_t length = header.stripe().shards(static_cast<int>(header.index())).length();
  if (length < offset + 5) return;
  ForgeAt(shard, file_size(shard) - length + offset);
  Must(open().Check(header, /*deep=*/true));
}

class Encryption : public StockedVolume {
 protected:
  void StockSecurely() {
    Stock({.volume_flags = WithoutMaintenance(), .tls = true, .encrypted = true});
  }

  Outcome TryMount(const Words& flags) {
    const Path point = cluster_->scratch() / "tried";
    create_directory(point);
    const Outcome outcome =
        RunCommand(Evenfs(Words{"mount", cluster_->address(), point, "--state", state_} + flags +
                          cluster_->Showing(cluster_->admin_token())));
    if (outcome.exit_code == 0) MustRun(Evenfs({"umount", point}));
    return outcome;
  }

  Path NewKeyFile(const std::string& name) const {
    MustRun(Evenfs({"key", "create", files_ / name}));
    return files_ / name;
  }

  TempDirectory files_;
  const Path state_ = files_ / "state";
};

TEST_F(Encryption, AChunkAlteredWithItsChecksumsIsReadAroundAndMended) {
  StockSecurely();
  for (const Path& shard : cluster_->ShardFiles(0)) Forge(shard);
  ExpectEverythingReadsBack();
  // No checksum shows it, and the server has no key.
  cluster_->Ask({"scrub", "--deep"}, 3);
  cluster_->Ask({"scrub"}, 3);
  cluster_->Ask({"repair"});
  ExpectWhole();
  ExpectToReadWithout({1, 2});
}

TEST_F(Encryption, MoreForgeryThanTheCodeMendsIsAnErrorAndNeverWrongData) {
  StockSecurely();
  for (int node = 0; node < 6; ++node) {
    for (const Path& shard : cluster_->ShardFiles(node)) Forge(shard, 20 + 8 * node);
  }
  std::string content;
  EXPECT_EQ(ReadOn(OpenFile(*mount_ / "large", O_RDONLY), content), EIO);
  EXPECT_TRUE(large_.starts_with(content));
}

TEST_F(Encryption, DeduplicatesAndIsKeptUpWithoutTheKey) {
  StockSecurely();
  const auto stored = [&] { return cluster_->Status().counters().data_shard_bytes(); };
  const uint64_t before = stored();
  WriteFile(*mount_ / "again", large_);
  mount_->Commit();
  EXPECT_EQ(stored(), before);
  const std::string text = Random(2).Text(8 * kMiB);
  WriteFile(*mount_ / "text", text);
  mount_->Commit();
  EXPECT_LT(stored() - before, 6 * kMiB);
  Must(truncate((*mount_ / "text").c_str(), kMiB));
  mount_->Unmount();

  cluster_->RestartServices(SIGTERM);
  cluster_->AwaitHealth("healthy");
  cluster_->Ask({"gc", "--now"});
  EXPECT_LT(stored(), before + 2 * kMiB);
  cluster_->KillNodes({0});
  cluster_->AddNode();
  cluster_->Ask({"node", "remove", "node1"});
  cluster_->Ask({"fsck", "--deep"});
  EXPECT_EQ(cluster_->Ask({"status"})["encrypted"], true);
  mount_->Start();
  ExpectToReadWithout({1, 2});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "text")), Digest(text.substr(0, kMiB)));
}

TEST_F(Encryption, AWrongOrMissingKeyGetsOneMessageAndChangesNothing) {
  cluster_ = std::make_unique<Cluster>(ClusterOptions{.nodes = 0, .tls = true, .encrypted = true});
  WriteFile(files_ / "empty", "\r\n");
  const std::vector<std::pair<Words, std::string>> refusals = {
      {{}, "the volume is encrypted; give its key"},
      {{"--key-file", NewKeyFile("other")}, "is the wrong key for this volume"},
      {{"--key-file", files_ / "empty"}, "empty"},
      {{"--key-file", files_ / "absent"}, "No such file"}};
  for (const auto& [flags, reason] : refusals) {
    const Outcome outcome = TryMount(flags);
    EXPECT_THAT(outcome.errors, HasSubstr(reason));
    EXPECT_EQ(std::ranges::count(outcome.errors, '\n'), 1) << outcome;
    EXPECT_FALSE(exists(state_));
  }
  EXPECT_NE(RunCommand(Evenfs({"key", "create", files_ / "other"})).exit_code, 0);
  // Someone who gives a key believes that it is used.
  cluster_ = std::make_unique<Cluster>(ClusterOptions{.nodes = 0, .tls = true});
  EXPECT_THAT(TryMount({"--key-file", files_ / "other"}).errors, HasSubstr("not encrypted"));
}

TEST_F(Encryption, TheKeyFileChangesWithoutRewritingData) {
  StockSecurely();
  const Path next = NewKeyFile("next");
  const std::vector<Path> shards = cluster_->ShardFiles(0);
  const Words change = {"key", "change", "--new-key-file", next, "--key-file"};
  EXPECT_THAT(cluster_->Admin(change + Words{NewKeyFile("wrong")}).errors, HasSubstr("wrong key"));
  for (int repeat = 0; repeat < 2; ++repeat) cluster_->Ask(change + Words{cluster_->key_file()});
  EXPECT_THAT(TryMount(cluster_->KeyFlags()).errors, HasSubstr("wrong key"));
  EXPECT_EQ(cluster_->ShardFiles(0), shards);
  WriteFile(*mount_ / "new", "the running mount goes on");

  const std::string key(absl::StripAsciiWhitespace(ReadFile(next)));
  WriteFile(cluster_->key_file(), "\xef\xbb\xbf" + key + "\r\n\r\n");
  ExpectWhole();
  EXPECT_EQ(ReadFile(*mount_ / "new"), "the running mount goes on");
}

TEST_F(Encryption, SecretsStayOutOfLogsAndTheServersDiskAndDirectoriesArePrivate) {
  StockSecurely();
  const auto described =
      Must(cluster_->Connect().Call(pb::DescribeVolumeRequest(), Deadline(absl::Minutes(1))));
  const Key data_key = Must(Must(KeyFile::Read(cluster_->key_file())).Unwrap(described.key()));
  const Token admin = Must(Token::Parse(ReadFile(cluster_->admin_token())));
  const pb::ServerSecrets servers = Must(server::ReadSecrets(cluster_->server().directory()));
  const std::string key_file = ReadFile(cluster_->key_file()).substr(0, 32);
  const auto shows = [](const std::string& place, std::string_view secret) {
    return place.find(secret) != std::string::npos ||
           place.find(absl::BytesToHexString(std::string(secret))) != std::string::npos;
  };
  mount_->Unmount();
  std::vector<Daemon*> daemons = {mount_, &cluster_->server()};
  for (int node = 0; node < 6; ++node) daemons.push_back(&cluster_->node(node));
  for (Daemon* daemon : daemons) {
    SCOPED_TRACE(daemon->directory());
    if (daemon->IsRunning()) daemon->Stop();
    const std::string disk = AllBytesUnder(daemon->directory());
    EXPECT_FALSE(shows(disk + daemon->log(), data_key.bytes()));
    EXPECT_FALSE(shows(disk + daemon->log(), key_file));
    for (const std::string_view secret :
         {admin.secret.bytes(), {servers.master_key()}, {servers.backup_key()}}) {
      EXPECT_EQ(shows(disk, secret), daemon == &cluster_->server());
      EXPECT_FALSE(shows(daemon->log(), secret));
    }
    EXPECT_FALSE(shows(daemon->log(), Token::kPrefix));
    EXPECT_EQ(status(daemon->directory()).permissions(), std::filesystem::perms::owner_all);
  }
}

TEST_F(Encryption, OneMachineIsEncryptedAndRecoveredWithTheKeyAlone) {
  const Words key = {"--key-file", NewKeyFile("key")};
  const Path point = files_.Make("mnt");
  const Words disks = {"--disk", files_ / "a", "--disk", files_ / "b"};
  const Words up = Evenfs({"up", point, "--data", files_ / "data"});
  MustRun(up + key + disks + Words{"--code", "1+1"});
  WriteFile(point / "file", large_);
  MustRun(Evenfs({"down", point}));
  EXPECT_EQ(AllBytesUnder(files_ / "a").find(large_.substr(100, 16)), std::string::npos);
  EXPECT_THAT(RunCommand(up).errors, HasSubstr("the volume is encrypted; give its key"));
  remove_all(files_ / "data");
  MustRun(Evenfs({"recover", "--data", files_ / "data"}) + disks + key);
  MustRun(up + key);
  EXPECT_EQ(Digest(ReadFile(point / "file")), Digest(large_));
  MustRun(Evenfs({"down", point}));
}

}  // namespace
}  // namespace evenfs::test
