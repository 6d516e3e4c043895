#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/base/detached_task.h"
#include "node/storage_node.h"

namespace evenfs::tools {

// Fails unless the directory is empty, or holds a node of that volume.
absl::Status CheckNewDisk(const Path& disk, const std::string& volume);
// The same, and returns whether it is empty.
absl::StatusOr<bool> IsEmptyDisk(const Path& disk, const std::string& volume);

// Runs the node of a disk that already belongs to this process's volume. A separate thread starts
// the node, and keeps retrying for as long as the drive fails or an earlier process still has it
// locked.
class MemberNode {
 public:
  // Is called with the drive's fault, and with an empty fault once the node runs. It is never
  // called after the destructor has returned.
  using Observer = std::function<void(const pb::Fault&)>;

  MemberNode(const node::NodeOptions& options, std::string volume,
             std::vector<pb::NodeRecord> records, Observer observer);
  // Stops the node, and does not wait for a drive that hangs.
  ~MemberNode();

  // Waits until the first attempt to start the node is over, or until the monotonic time `end`.
  // Returns false if the disk's node has been removed from the volume.
  bool AwaitFirstAttempt(absl::Time end) const;

 private:
  struct State;

  const std::shared_ptr<State> state_;
  const DetachedTask<std::unique_ptr<node::StorageNode>> task_;
};

}  // namespace evenfs::tools
