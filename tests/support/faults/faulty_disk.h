#pragma once

#include <cstdint>
#include <thread>

#include "absl/synchronization/mutex.h"
#include "tests/support/files.h"
#include "tests/support/random.h"

struct fuse;

namespace evenfs::test {

// A small drive for real processes, which fails when it is told to. It is a tmpfs behind FUSE, and
// the kernel caches nothing of it, so a fault shows at once.
class FaultyDisk {
 public:
  enum class Mode : uint8_t {
    kSound,
    kFailsReads,   // With EIO.
    kFailsWrites,  // With EIO, and syncs too.
    kFailsSyncs,   // With EIO, although what was written stays.
    kReadOnly,
    kHung,       // As with a real drive, not even SIGKILL ends a call that waits for it.
    kFull,       // Another program has taken all the room.
    kFlipsBits,  // One in each read. What is stored stays right.
  };
  enum class Access : uint8_t { kLook, kRead, kChange, kWrite, kSync };

  explicit FaultyDisk(Path mount_point);
  FaultyDisk(const FaultyDisk&) = delete;
  FaultyDisk& operator=(const FaultyDisk&) = delete;
  ~FaultyDisk();

  // Its files, as they are stored and without any fault.
  const Path& backing() const { return backing_.path(); }
  Mode mode() const;
  void SetMode(Mode mode);
  // How many calls would have woken a sleeping drive.
  uint64_t touches() const;

  // Flips a bit in each of a few stored files whose paths contain `part`, and returns how many.
  size_t Rot(Random& random, std::string_view part) const;
  // Deletes all that is on it.
  void Wipe() const;

  // For the file system's calls. Waits while the drive hangs, and returns an errno or 0.
  int Admit(Access access);

 private:
  Path mount_point_;
  TempDirectory backing_;
  mutable absl::Mutex mutex_;
  Mode mode_ = Mode::kSound;
  uint64_t touches_ = 0;
  struct ::fuse* fuse_;
  std::jthread thread_;
};

}  // namespace evenfs::test
