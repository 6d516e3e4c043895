#pragma once

#include "server/service/volume_options.h"
#include "server/store/metadata.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {

// A new volume's metadata, in a real RocksDB.
class StoreFixture : public testing::Test {
 protected:
  StoreFixture() { Reopen(); }

  void Reopen() {
    metadata_.reset();
    pb::Volume volume;
    volume.set_id("volume");
    *volume.mutable_options() = Must(server::ParseVolumeFlags({}));
    metadata_ = Must(server::Metadata::Open(
        Must(server::Database::Open(scratch_ / "store", /*create=*/true)), volume));
  }

  TempDirectory scratch_;
  std::unique_ptr<server::Metadata> metadata_;
};

}  // namespace evenfs::test
