#include "client/session/session_renewer.h"

#include <span>

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/stripe/node_probes.h"

namespace evenfs::client {
namespace {

constexpr absl::Duration kCallTimeout = absl::Seconds(10);
constexpr absl::Duration kLeaveTimeout = absl::Seconds(2);
constexpr absl::Duration kRetryInterval = absl::Milliseconds(100);
constexpr absl::Duration kNodeProbeInterval = absl::Seconds(1);
constexpr size_t kMaxReportedProblemLength = 1024;
constexpr size_t kMaxReportedNotes = 3;

}  // namespace

SessionRenewer::SessionRenewer(ServerLink& server, pb::Session session, Backlog& backlog,
                               LeaseSet& leases, SpaceCredit& credit, Wakeup& due)
    : server_(server),
      session_(std::move(session)),
      backlog_(backlog),
      leases_(leases),
      credit_(credit),
      due_(due),
      call_deadline_(kCallTimeout, [this] { return stopping_.load(); }),
      renewer_([this] { KeepRenewing(); }),
      listener_([this] { KeepListening(); }),
      prober_([this] { KeepProbingNodes(); }) {}

SessionRenewer::~SessionRenewer() {
  stopping_ = true;
  due_.Signal();
  renewer_.join();
  if (backlog_.has_journal() && !backlog_.empty()) return;
  pb::RenewSessionRequest request = NextRequest();
  request.set_leaving(true);
  LogIfError(server_.Call(request, Deadline(kLeaveTimeout)).status(),
             "cannot give the leases back");
}

pb::RenewSessionRequest SessionRenewer::NextRequest() {
  pb::RenewSessionRequest request;
  *request.mutable_session() = session_;
  request.set_sequence(++sequence_);
  for (const uint64_t stripe : server_.nodes().TakeSuspects()) request.add_suspect_stripes(stripe);
  for (const pb::NodeTraffic& traffic : server_.nodes().loads().TakeTraffic())
    *request.add_traffic() = traffic;
  for (const auto& [node, reason] : server_.nodes().ListUnreachable())
    (*request.mutable_unreachable_nodes())[Raw(node)] = reason.substr(0, kMaxReportedProblemLength);
  server_.nodes().hot_spots().Describe(request);
  return request;
}

bool SessionRenewer::Renew() {
  const absl::Time sent = MonotonicNow();
  pb::RenewSessionRequest request = NextRequest();
  leases_.Describe(request);
  credit_.Describe(request);
  request.mutable_backlog()->set_age_ms(absl::ToInt64Milliseconds(backlog_.age()));
  request.mutable_backlog()->set_slow(backlog_.bytes() >
                                      server_.nodes().uplink().BytesIn(absl::Seconds(10)));
  request.mutable_backlog()->set_problem(
      Message(backlog_.problem()).substr(0, kMaxReportedProblemLength));
  const std::vector<pb::SetAsideNote> notes = backlog_.set_aside().List();
  for (const pb::SetAsideNote& note :
       std::span(notes).last(std::min(notes.size(), kMaxReportedNotes)))
    *request.mutable_backlog()->add_set_aside() = note;
  const auto response = server_.Call(request, call_deadline_.Renewed());
  if (stopping_) return false;
  if (response.ok()) {
    credit_.Accept(*response);
    server_.nodes().hot_spots().Accept(*response);
  }
  leases_.Accept(response, sent);
  return response.ok();
}

void SessionRenewer::KeepRenewing() {
  NameThread("session");
  while (!stopping_) {
    const absl::Time next = MonotonicNow() + (Renew() ? leases_.RenewInterval() : kRetryInterval);
    while (!stopping_ && !leases_.Maintain() && MonotonicNow() < next) {
      if (due_.Pause(std::min(leases_.MaintainInterval(), next - MonotonicNow()))) break;
    }
  }
}

void SessionRenewer::KeepProbingNodes() {
  NameThread("node probes");
  while (call_deadline_.Renewed().Pause(kNodeProbeInterval).ok())
    ProbeDoubtfulNodes(server_.nodes(), [this] { return stopping_.load(); });
}

void SessionRenewer::KeepListening() {
  NameThread("notifications");
  pb::AwaitRingRequest request;
  *request.mutable_session() = session_;
  while (!stopping_) {
    const auto notified = server_.Call(request, call_deadline_.Renewed());
    // A failure is not logged here, because the renewals get the same error and report it.
    if (!notified.ok() && !call_deadline_.Renewed().Pause(kRetryInterval).ok()) return;
    if (!notified.ok() || notified->notifications() == request.notifications()) continue;
    request.set_notifications(notified->notifications());
    due_.Signal();
  }
}

}  // namespace evenfs::client
