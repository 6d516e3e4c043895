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

// The node of a disk that already belongs to a volume of this process. It is started from a thread
// of its own, which keeps trying for as long as the drive fails or is still held by an earlier
// process.
class MemberNode {
 public:
  // Is told what is wrong with the drive, and a fault of no kind once the node runs. It is not
  // called after the destructor has returned.
  using Observer = std::function<void(const pb::Fault&)>;

  MemberNode(const node::NodeOptions& options, std::string volume,
             std::vector<pb::NodeRecord> records, Observer observer);
  // Stops the node, and does not wait for a drive that hangs.
  ~MemberNode();

  // Waits for the first attempt until that monotonic time. Says whether the disk is still a member,
  // as opposed to one whose node has been removed.
  bool AwaitFirstAttempt(absl::Time end) const;

 private:
  struct State;

  const std::shared_ptr<State> state_;
  const DetachedTask<std::unique_ptr<node::StorageNode>> task_;
};

}  // namespace evenfs::tools
