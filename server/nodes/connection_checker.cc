#include "server/nodes/connection_checker.h"

#include <deque>

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/process/limits.h"
#include "common/rpc/call/call_group.h"
#include "proto/node.pb.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kDialTick = absl::Milliseconds(500);
constexpr absl::Duration kDialInterval = absl::Seconds(10);
constexpr absl::Duration kRedialInterval = absl::Seconds(1);
constexpr absl::Duration kDialTimeout = absl::Seconds(5);
constexpr int kFailedDials = 2;
// Each dial uses a file descriptor.
constexpr size_t kDialsAtOnce = 64;

struct Dial {
  const pb::NodeRecord& node;
  pb::DescribeDiskResponse response;
  absl::Status status;
};

}  // namespace

ConnectionChecker::ConnectionChecker(Registry& registry)
    : registry_(registry), thread_([this] {
        NameThread("dialler");
        for (absl::Status last; !stop_.WaitForNotificationWithTimeout(kDialTick);) {
          const absl::Status status = CheckDueNodes();
          if (std::exchange(last, status) != status) LogIfError(status, "cannot check the nodes");
        }
      }) {}

absl::Status ConnectionChecker::CheckDueNodes() {
  ASSIGN_OR_RETURN(const auto nodes, registry_.Nodes());
  std::deque<Dial> dials;
  for (const pb::NodeStatus& node : nodes) {
    if (!IsRunning(node)) continue;
    Schedule& schedule = schedules_[NodeId{node.record().id()}];
    if (schedule.connection != node.connection()) schedule = {.connection = node.connection()};
    if (schedule.due <= MonotonicNow() && dials.size() < kDialsAtOnce)
      dials.push_back({node.record()});
  }
  if (dials.empty()) return absl::OkStatus();
  RETURN_IF_ERROR(CheckDescriptors());
  rpc::CallGroup calls;
  for (Dial& dial : dials) {
    const pb::NodeDescription& description = dial.node.description();
    const auto address = rpc::Address::Parse(
        description.local_address().empty() ? description.address() : description.local_address());
    dial.status = address.status();
    if (!address.ok()) continue;
    calls.Start({.channel = std::make_shared<rpc::Channel>(std::vector{*address},
                                                           registry_.credentials(), pb::ROLE_NODE),
                 .response = &dial.response,
                 .deadline = Deadline(kDialTimeout, [this] { return stop_.HasBeenNotified(); }),
                 .done = [&dial](const absl::Status& status) { dial.status = status; }},
                pb::DescribeDiskRequest());
  }
  calls.Wait();
  // If this process has run out of descriptors, the failures are not the nodes' fault.
  RETURN_IF_ERROR(CheckDescriptors());
  for (Dial& dial : dials) {
    if (dial.status.ok() && dial.response.identity().id() != dial.node.description().disk())
      dial.status = absl::FailedPreconditionError("another node answers at its address");
    if (!absl::IsCancelled(dial.status)) Note(NodeId{dial.node.id()}, dial.status);
  }
  return absl::OkStatus();
}

void ConnectionChecker::Note(NodeId node, const absl::Status& outcome) {
  Schedule& schedule = schedules_[node];
  schedule.failures = outcome.ok() ? 0 : schedule.failures + 1;
  schedule.due = MonotonicNow() + (outcome.ok() ? kDialInterval : kRedialInterval);
  if (outcome.ok() || schedule.failures >= kFailedDials)
    registry_.NoteDial(node, schedule.connection, outcome);
}

}  // namespace evenfs::server
