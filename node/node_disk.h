#pragma once

#include <memory>
#include <thread>

#include "common/io/data_directory.h"
#include "common/io/disk_checker.h"
#include "node/member/membership.h"
#include "node/store/shard_store.h"

namespace evenfs::node {

// Owns a node's data directory, its shard store and membership, and the threads that check the
// disk.
class NodeDisk {
 public:
  // Does not wait for the shards to be counted. StartChecking has that done in the background.
  static absl::StatusOr<std::unique_ptr<NodeDisk>> Open(std::shared_ptr<WatchedDisk> disk,
                                                        const Path& directory);
  ~NodeDisk();

  // Starts checking the disk and maintaining its reserve. Until then the node does no background
  // writes.
  void StartChecking();

  Disk& disk() { return *disk_; }
  DataDirectory& directory() { return *directory_; }
  ShardStore& store() { return *store_; }
  Membership& membership() { return *membership_; }
  // Adds the results of the disk checks to `report`. Never waits for the disk.
  void AddHealth(pb::NodeReport& report) const;

 private:
  explicit NodeDisk(std::shared_ptr<WatchedDisk> disk) : disk_(std::move(disk)) {}

  void RecordFeatures();
  void DoBackgroundWork(DiskChecker& checker, bool probed);

  const std::shared_ptr<WatchedDisk> disk_;
  std::unique_ptr<DataDirectory> directory_;
  std::unique_ptr<ShardStore> store_;
  std::unique_ptr<Membership> membership_;
  std::atomic<Code> features_failure_ = Code::kOk;
  std::unique_ptr<DiskChecker> checker_;
  std::atomic<bool> stopping_ = false;
  std::jthread counter_;
};

}  // namespace evenfs::node
