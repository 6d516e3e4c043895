#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "absl/synchronization/notification.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"
#include "common/base/units.h"
#include "common/process/limits.h"

namespace evenfs::backup {

// Takes items through two steps. Worker threads prepare them, a group at a time and in any order.
// The thread that adds them then finishes them, in the order in which it added them. Only a few
// groups are under way at once, which bounds the memory and the descriptors that items hold.
template <typename Item>
class OrderedWork {
 public:
  using Prepare = std::function<absl::Status(std::span<Item>)>;
  using Finish = std::function<absl::Status(Item&)>;

  OrderedWork(Prepare prepare, Finish finish)
      : prepare_(std::move(prepare)), finish_(std::move(finish)) {}

  // `bytes` is how much data the item stands for. May finish earlier items, and fails if either
  // step has failed for one of them. After a failure the object may only be destroyed.
  absl::Status Add(Item item, uint64_t bytes) {
    filling_.push_back(std::move(item));
    filling_bytes_ += bytes;
    if (filling_.size() < max_items_ && filling_bytes_ < kGroupBytes) return absl::OkStatus();
    Submit();
    while (!groups_.empty() &&
           (groups_.size() >= kMaxGroups || groups_.front().prepared.HasBeenNotified())) {
      RETURN_IF_ERROR(FinishOldest());
    }
    return absl::OkStatus();
  }

  // Finishes all the items.
  absl::Status Drain() {
    if (!filling_.empty()) Submit();
    while (!groups_.empty()) RETURN_IF_ERROR(FinishOldest());
    return absl::OkStatus();
  }

 private:
  static constexpr size_t kWorkers = 4;
  static constexpr size_t kMaxGroups = 2 * kWorkers;
  static constexpr uint64_t kGroupBytes = 4 * kMiB;

  struct Group {
    std::vector<Item> items;
    absl::Status status;
    absl::Notification prepared;
  };

  void Submit() {
    Group& group = groups_.emplace_back();
    group.items = std::exchange(filling_, {});
    filling_bytes_ = 0;
    workers_.Submit([this, &group] {
      group.status = prepare_(group.items);
      group.prepared.Notify();
    });
  }

  absl::Status FinishOldest() {
    Group& group = groups_.front();
    group.prepared.WaitForNotification();
    RETURN_IF_ERROR(group.status);
    for (Item& item : group.items) RETURN_IF_ERROR(finish_(item));
    groups_.pop_front();
    return absl::OkStatus();
  }

  const Prepare prepare_;
  const Finish finish_;
  // Each item may hold a descriptor. Half of them are left for other uses.
  const size_t max_items_ = std::min<uint64_t>(256, DescriptorLimit() / (2 * (kMaxGroups + 1)));
  std::vector<Item> filling_;
  uint64_t filling_bytes_ = 0;
  std::deque<Group> groups_;
  ThreadPool workers_{"files", kWorkers};  // Last, so that it stops before the groups go.
};

}  // namespace evenfs::backup
