#pragma once

#include <atomic>
#include <cstdint>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

struct fuse;

namespace evenfs::test {

// A small drive for real processes, which fails when it is told to. It is a tmpfs behind FUSE. The
// kernel caches nothing from it, so a fault takes effect at once.
class FaultyDisk {
 public:
  enum class Mode : uint8_t {
    kSound,
    kFailsReads,   // Reads fail with EIO.
    kFailsWrites,  // Writes and syncs fail with EIO.
    kFailsSyncs,   // Syncs fail with EIO, although the written data is kept.
    kReadOnly,
    kHung,       // Calls block. As with a real drive, not even SIGKILL ends them.
    kFull,       // Another program has used up all the free space.
    kFlipsBits,  // Each read returns one flipped bit. The stored data stays correct.
  };
  enum class Access : uint8_t { kLookup, kRead, kChange, kWrite, kSync };

  explicit FaultyDisk(Path mount_point);
  FaultyDisk(const FaultyDisk&) = delete;
  FaultyDisk& operator=(const FaultyDisk&) = delete;
  ~FaultyDisk();

  // The directory that holds the drive's files. Access through it bypasses all faults.
  const Path& backing() const { return backing_.path(); }
  Mode mode() const;
  void SetMode(Mode mode);
  // How many calls would have woken a sleeping drive.
  uint64_t touches() const;
  // How many calls are blocked because the drive hangs.
  int hung_calls() const { return hung_calls_; }

  // Flips a bit in each of a few stored files whose paths contain `part`, and returns how many.
  size_t Rot(Random& random, std::string_view part) const;
  // Deletes everything on the drive.
  void Wipe() const;

  // Called by each FUSE operation. Blocks while the drive hangs, and returns the errno to fail
  // with, or 0.
  int Admit(Access access);

 private:
  Path mount_point_;
  TempDirectory backing_;
  mutable absl::Mutex mutex_;
  Mode mode_ = Mode::kSound;
  uint64_t touches_ = 0;
  std::atomic<int> hung_calls_ = 0;
  struct ::fuse* fuse_;
  std::jthread thread_;
};

}  // namespace evenfs::test
