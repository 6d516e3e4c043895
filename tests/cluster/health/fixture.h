#pragma once

#include <gmock/gmock.h>

#include "absl/strings/match.h"
#include "common/base/units.h"
#include "tests/support/checks.h"
#include "tests/support/faults/backups.h"
#include "tests/support/faults/faulty_volume.h"

namespace evenfs::test {

// A 2+2 volume whose disks and clocks can be made to fail, with backups running into it.
class UnderBackups : public testing::Test {
 protected:
  // NOLINTNEXTLINE(bugprone-exception-escape): a child that cannot be waited for may end the test.
  ~UnderBackups() override {
    if (!backups_) return;
    backups_->Stop();
    if (volume_->mount().IsRunning()) volume_->Kill(volume_->mount());
  }

  void Begin(const FaultyVolume::Options& options = {}) {
    volume_.emplace(options);
    backups_.emplace(volume_->mount().path());
    backups_->AwaitMore(3);
  }

  Cluster& cluster() { return volume_->cluster(); }

  void AwaitAlert(const std::string& text) const {
    Eventually([&] { return absl::StrContains(volume_->alerts(), text); });
  }

  // Through a mount that has nothing cached.
  void ExpectBackupsToReadBack() {
    backups_->Stop();
    EXPECT_THAT(backups_->Compare(cluster().Mount().path()), testing::IsEmpty());
  }

  std::optional<FaultyVolume> volume_;
  std::optional<Backups> backups_;
};

inline std::string NameOfParam(const testing::TestParamInfo<Fault>& fault) {
  return NameOf(fault.param);
}

}  // namespace evenfs::test
