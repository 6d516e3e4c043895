// The chunk cache on a client's disk.

#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

class DiskCaching : public testing::Test {
 protected:
  void Begin(bool encrypted, const std::string& size) {
    cluster_.emplace(
        ClusterOptions{.volume_flags = {"--compression", "none"}, .encrypted = encrypted});
    mount_ = &cluster_->Mount({"-o", "cache=" + size});
    WriteFile(*mount_ / "first", content_);
    WriteFile(*mount_ / "second", content_);
    mount_->Restart();
    EXPECT_EQ(Digest(ReadFile(*mount_ / "first")), Digest(content_));
  }

  Path file() const { return mount_->directory() / "cache"; }

  const std::string content_ = Random().Text(6 * kMiB);
  std::optional<Cluster> cluster_;
  MountDaemon* mount_ = nullptr;
};

TEST_F(DiskCaching, WhatWasReadOnceNeedsNoNodeEvenAfterAKill) {
  Begin(/*encrypted=*/false, "16M");
  mount_->Kill();
  mount_->Start();
  cluster_->KillNodes({0, 1, 2, 3, 4, 5});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "second")), Digest(content_));
  EXPECT_NE(ReadFile(file()).find(content_.substr(0, 100)), std::string::npos);
}

TEST_F(DiskCaching, ItIsEncryptedIfTheVolumeIs) {
  Begin(/*encrypted=*/true, "16M");
  mount_->Restart();
  cluster_->KillNodes({0, 1, 2, 3, 4, 5});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "second")), Digest(content_));
  EXPECT_EQ(ReadFile(file()).find(content_.substr(0, 100)), std::string::npos);
}

TEST_F(DiskCaching, NoDamageChangesAResult) {
  Begin(/*encrypted=*/false, "8M");
  Random random(1);
  const std::vector<std::function<void()>> damages = {
      [&] {
        for (int i = 0; i < 300; ++i) WriteAt(file(), random.Below(8 * kMiB), random.Bytes(1));
      },
      [&] { WriteAt(file(), 0, random.Bytes(64 * kKiB)); },
      [&] { WriteAt(file(), 0, std::string(8, '\xff')); },
      [&] { WriteAt(file(), 4 * kMiB, ReadFile(file()).substr(kMiB, 2 * kMiB)); },
      [&] { resize_file(file(), 3 * kMiB); },
      [&] { remove(file()); }};
  for (const auto& damage : damages) {
    mount_->Restart();
    damage();
    EXPECT_EQ(Digest(ReadFile(*mount_ / "first")), Digest(content_));
    mount_->Restart();
    EXPECT_EQ(Digest(ReadFile(*mount_ / "second")), Digest(content_));
  }
}

TEST_F(DiskCaching, ItKeepsToItsSizeAndHoldsTheLatest) {
  Begin(/*encrypted=*/false, "2M");
  const std::string small = Random(2).Bytes(kMiB);
  WriteFile(*mount_ / "small", small);
  mount_->Restart();
  ReadFile(*mount_ / "small");
  mount_->Restart();
  EXPECT_EQ(file_size(file()), 2 * kMiB);
  cluster_->KillNodes({0, 1, 2, 3, 4, 5});
  EXPECT_EQ(Digest(ReadFile(*mount_ / "small")), Digest(small));

  mount_->Unmount();
  const Outcome refused =
      RunCommand(Evenfs({"mount", cluster_->address(), mount_->path(), "--insecure", "--state",
                         mount_->directory(), "-o", "cache=900T"}));
  EXPECT_THAT(refused.errors, testing::HasSubstr("lower -o cache"));
  EXPECT_FALSE(exists(file()));
}

}  // namespace
}  // namespace evenfs::test
