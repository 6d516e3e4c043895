#pragma once

#include <atomic>
#include <functional>

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/base/wakeup.h"
#include "node/store/shard_store.h"

namespace evenfs::node {

// Makes the reports of a node's health, free space and load, and signals when one is due. It never
// waits for the disk. Thread-safe.
class Reporter {
 public:
  Reporter(const ShardStore& store, std::function<void(pb::NodeReport&)> add_health)
      : store_(store), add_health_(std::move(add_health)) {}

  // Signalled when a report should be sent at once. That includes after each stored shard, so that
  // the server learns the new free space before the commit.
  Wakeup& due() { return due_; }

  void NoteMountCall() {
    const bool was_busy = IsBusy();
    last_mount_call_ms_ = NowMs();
    if (!was_busy) due_.Signal();
  }

  void NoteSent(uint64_t bytes) { sent_bytes_ += bytes; }
  void NoteReceived(uint64_t bytes) { received_bytes_ += bytes; }

  pb::NodeReport Report() const {
    pb::NodeReport report = store_.Report();
    add_health_(report);
    report.set_busy(IsBusy());
    report.set_sent_bytes(sent_bytes_);
    report.set_received_bytes(received_bytes_);
    return report;
  }

 private:
  static int64_t NowMs() { return absl::ToUnixMillis(MonotonicNow()); }
  bool IsBusy() const { return NowMs() - last_mount_call_ms_ < 1000; }

  const ShardStore& store_;
  const std::function<void(pb::NodeReport&)> add_health_;
  Wakeup due_;
  std::atomic<int64_t> last_mount_call_ms_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
  std::atomic<uint64_t> received_bytes_ = 0;
};

}  // namespace evenfs::node
