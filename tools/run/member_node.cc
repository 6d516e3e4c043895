#include "tools/run/member_node.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <atomic>

#include "common/base/deadline.h"
#include "common/io/data_directory.h"
#include "server/nodes/space.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kStartRetryPause = absl::Seconds(2);

// Returns an empty identity if the directory holds no node.
absl::StatusOr<pb::Identity> IdentityOf(const Path& disk) {
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(disk, "node"));
  pb::Identity identity;
  RETURN_IF_ERROR(claimed->ReadIdentity(identity).status());
  return identity;
}

absl::Status CheckVolume(const Path& disk, const pb::Identity& identity,
                         const std::string& volume) {
  if (identity.volume() == volume) return absl::OkStatus();
  if (identity.id().empty()) {
    return Error(
        Code::kNotFound,
        "{0} no longer holds its node; mount that drive there, or a new one if it is dead, and run "
        "'evenfs node add {0}'",
        disk.string());
  }
  return Error(
      Code::kFailedPrecondition,
      "{} belongs to volume {}; give that volume's --data directory, or if that is lost run "
      "'evenfs recover', or choose another disk",
      disk.string(), identity.volume());
}

pb::Fault FaultOf(const absl::Status& start) {
  pb::Fault fault;
  if (!IsDiskError(start) && !absl::IsDataLoss(start)) return fault;
  fault.set_kind(pb::Fault::DISK_FAILS);
  fault.set_message("it cannot start: " + Message(start));
  return fault;
}

}  // namespace

absl::Status CheckNewDisk(const Path& disk, const std::string& volume) {
  return IsEmptyDisk(disk, volume).status();
}

absl::StatusOr<bool> IsEmptyDisk(const Path& disk, const std::string& volume) {
  ASSIGN_OR_RETURN(const pb::Identity identity, IdentityOf(disk));
  if (!identity.id().empty()) RETURN_IF_ERROR(CheckVolume(disk, identity, volume));
  return identity.id().empty();
}

struct MemberNode::State {
  // If the disk cannot be read, `id` is empty, and the node is identified by its last directory.
  bool WasRemoved(const std::string& id) const {
    const auto last = std::find_if(records.rbegin(), records.rend(), [&](const auto& node) {
      return id.empty() ? node.description().directory() == options.directory
                        : node.description().disk() == id;
    });
    return last != records.rend() && server::IsRemoved(*last);
  }

  // Returns null if the node has been removed, or never starts.
  std::unique_ptr<node::StorageNode> Run() {
    for (absl::Status last;;) {
      const absl::StatusOr<pb::Identity> identity = IdentityOf(options.directory);
      removed = WasRemoved(identity.ok() ? identity->id() : "");
      absl::Status status =
          identity.ok() ? CheckVolume(options.directory, *identity, volume) : identity.status();
      std::unique_ptr<node::StorageNode> started;
      if (status.ok() && !removed) {
        auto attempt = node::StorageNode::Start(options);
        status = attempt.status();
        if (attempt.ok()) started = *std::move(attempt);
      }
      if (!removed && std::exchange(last, status) != status)
        LogIfError(status, "starting without a disk");
      NoteAttempt(status);
      const bool may_be_transient =
          !identity.ok() || IsDiskError(status) || absl::IsUnavailable(status);
      if (removed || !may_be_transient || stop.WaitForNotificationWithTimeout(kStartRetryPause))
        return started;
    }
  }

  void NoteAttempt(const absl::Status& outcome) {
    const absl::MutexLock lock(&mutex);
    if (!stop.HasBeenNotified()) observer(FaultOf(outcome));
    tried = true;
  }

  const node::NodeOptions options;
  const std::string volume;
  const std::vector<pb::NodeRecord> records;
  const Observer observer;
  std::atomic<bool> removed = false;
  absl::Notification stop;
  absl::Mutex mutex;  // Held while the observer is called.
  bool tried ABSL_GUARDED_BY(mutex) = false;
};

MemberNode::MemberNode(const node::NodeOptions& options, std::string volume,
                       std::vector<pb::NodeRecord> records, Observer observer)
    : state_(new State{options, std::move(volume), std::move(records), std::move(observer)}),
      task_([state = state_] { return state->Run(); }) {}

MemberNode::~MemberNode() {
  {
    const absl::MutexLock lock(&state_->mutex);
    state_->stop.Notify();
  }
  // A running node is stopped on this thread, so that it stops before the server does.
  if (auto* const started = task_.Await(Deadline::kPollInterval)) started->reset();
}

bool MemberNode::AwaitFirstAttempt(absl::Time end) const {
  State& state = *state_;
  const absl::MutexLock lock(&state.mutex);
  if (state.mutex.AwaitWithTimeout(absl::Condition(&state.tried), end - MonotonicNow()))
    return !state.removed;
  if (state.WasRemoved("")) return false;
  spdlog::warn("starting without {}, which does not answer; it joins as soon as it does",
               state.options.directory.string());
  pb::Fault fault;
  fault.set_kind(pb::Fault::DISK_HANGS);
  fault.set_message("its disk does not answer");
  state.observer(fault);
  return true;
}

}  // namespace evenfs::tools
