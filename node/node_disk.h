#pragma once

#include <memory>
#include <thread>

#include "common/io/data_directory.h"
#include "common/io/disk_checker.h"
#include "node/member/membership.h"
#include "node/store/shard_store.h"

namespace evenfs::node {

// A node's directory, with all that is kept in it, and the threads that look after it.
class NodeDisk {
 public:
  // The shards are counted in the background.
  static absl::StatusOr<std::unique_ptr<NodeDisk>> Open(std::shared_ptr<WatchedDisk> disk,
                                                        const Path& directory);
  ~NodeDisk();

  // Begins to check the disk, and to keep its reserve. Until then the node writes nothing by
  // itself.
  void StartChecking();

  Disk& disk() { return *disk_; }
  DataDirectory& directory() { return *directory_; }
  ShardStore& store() { return *store_; }
  Membership& membership() { return *membership_; }
  // Adds what the checks have found. It never waits for the disk.
  void AddHealth(pb::NodeReport& report) const;

 private:
  explicit NodeDisk(std::shared_ptr<WatchedDisk> disk) : disk_(std::move(disk)) {}

  void DoChores(DiskChecker& checker, bool probed);

  const std::shared_ptr<WatchedDisk> disk_;
  std::unique_ptr<DataDirectory> directory_;
  std::unique_ptr<ShardStore> store_;
  std::unique_ptr<Membership> membership_;
  std::unique_ptr<DiskChecker> checker_;
  std::atomic<bool> stopping_ = false;
  std::jthread counter_;
};

}  // namespace evenfs::node
