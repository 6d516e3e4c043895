#pragma once

#include <atomic>
#include <functional>
#include <string>

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::backup {

// How a backup or a restore tells its caller what is happening. Any thread may use any member.
struct Observer {
  // The work for a file, in the units of `done` and `total`. A file costs time even if it is empty.
  static constexpr uint64_t kWorkForFile = 32 * kKiB;

  // Names something that was not copied, or not exactly. The run goes on.
  std::function<void(const std::string& path, const std::string& reason)> problem;
  // Says something that needs no action.
  std::function<void(const std::string& text)> notice;
  std::function<bool()> cancelled;

  // Whether `total` is wanted. Finding it takes a second walk of the tree, beside the real one.
  bool wants_total = false;
  std::atomic<uint64_t> done = 0;
  std::atomic<uint64_t> total = 0;  // 0 until it is known.
};

}  // namespace evenfs::backup
