#pragma once

#include "absl/time/time.h"
#include "tests/support/cluster/daemon.h"
#include "tests/support/files.h"
#include "tests/support/scoped_variable.h"

namespace evenfs::test {

// Each process that is started while this object exists has a wall clock of its own.
class SteppedClocks {
 public:
  SteppedClocks();

  // Sets how far the daemon's clock is from the real one. The offset lasts until the daemon is
  // restarted.
  void SetOffset(const Daemon& daemon, absl::Duration offset) const;

 private:
  TempDirectory offsets_;
  ScopedVariable directory_;
  ScopedVariable preload_;
};

}  // namespace evenfs::test
