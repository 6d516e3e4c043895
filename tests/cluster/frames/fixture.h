#pragma once

#include <fcntl.h>

#include "common/base/units.h"
#include "proto/mount.pb.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {

// A volume of three nodes, with a mount that is no key holder. The parameter says whether the
// volume is encrypted.
class FramesFixture : public testing::TestWithParam<bool> {
 protected:
  static constexpr int kNodes = 3;

  void Begin(const Words& flags = {}) {
    cluster_.emplace(
        ClusterOptions{.nodes = kNodes,
                       .volume_flags = WithoutMaintenance() + Words{"--code", "2+1"} + flags,
                       .tls = true,
                       .encrypted = is_encrypted()});
    mount_ = &cluster_->Mount();
  }

  static bool is_encrypted() { return GetParam(); }
  pb::VolumeCounters Counters() const { return cluster_->Status().counters(); }

  // Writes the file, and remembers it for ExpectAllFiles.
  void Put(const std::string& name, const std::string& content) {
    WriteFile(*mount_ / name, content);
    files_[name] = Digest(content);
  }
  // Returns how many bytes of data shards that has added.
  uint64_t PutAndCommit(const std::string& name, const std::string& content) {
    const uint64_t before = Counters().data_shard_bytes();
    Put(name, content);
    mount_->Commit();
    return Counters().data_shard_bytes() - before;
  }
  void Delete(const std::string& name) {
    remove(*mount_ / name);
    files_.erase(name);
  }

  nlohmann::json Collect(bool with_key = true) const {
    mount_->Commit();
    return cluster_->Ask(Words{"gc", "--now"} + (with_key ? cluster_->KeyFlags() : Words()));
  }

  void ExpectAllFiles() {
    mount_->Remount();
    for (const auto& [name, digest] : files_)
      EXPECT_EQ(Digest(ReadFile(*mount_ / name)), digest) << name;
    cluster_->Ask({"fsck", "--deep"});
  }

  static int ErrnoOfReading(const Path& file) {
    std::string content;
    return ReadOn(OpenFile(file, O_RDONLY), content);
  }

  static pb::GetRecipesRequest RecipeRequest(const Path& file) {
    pb::GetRecipesRequest request;
    request.add_ranges()->set_inode(InodeOf(file));
    request.mutable_ranges(0)->set_pages(1);
    return request;
  }
  pb::Recipes RecipeOf(const std::string& name) const {
    return Must(cluster_->Connect().Call(RecipeRequest(*mount_ / name), Deadline(absl::Minutes(1))))
        .recipes();
  }

  std::vector<Path> AllShardFiles() const {
    std::vector<Path> all;
    for (int node = 0; node < kNodes; ++node)
      std::ranges::copy(cluster_->ShardFiles(node), std::back_inserter(all));
    return all;
  }

  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
  std::map<std::string, std::string> files_;
};

inline std::string NameOfVolume(const testing::TestParamInfo<bool>& info) {
  return info.param ? "Encrypted" : "Plain";
}

}  // namespace evenfs::test
