#pragma once

#include "absl/time/time.h"
#include "tests/support/cluster/daemon.h"
#include "tests/support/files.h"
#include "tests/support/scoped_variable.h"

namespace evenfs::test {

// Each process that is started while this lives has a wall clock of its own.
class SteppedClocks {
 public:
  SteppedClocks();

  // How far its clock is from the real one, until it is restarted.
  void SetOffset(const Daemon& daemon, absl::Duration offset) const;

 private:
  TempDirectory offsets_;
  ScopedVariable directory_;
  ScopedVariable preload_;
};

}  // namespace evenfs::test
