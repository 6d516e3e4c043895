#include "client/session/session_renewer.h"

#include "common/base/clock.h"
#include "common/base/thread_pool.h"
#include "common/stripe/node_probes.h"

namespace evenfs::fuse {
namespace {

constexpr absl::Duration kRenewInterval = absl::Seconds(1);
constexpr absl::Duration kCallTimeout = absl::Seconds(10);
constexpr absl::Duration kLeaveTimeout = absl::Seconds(2);
constexpr absl::Duration kRetryInterval = absl::Milliseconds(100);
constexpr absl::Duration kTendInterval = absl::Milliseconds(2);
constexpr absl::Duration kTrialInterval = absl::Seconds(1);
constexpr size_t kLongestReportedProblem = 1024;

}  // namespace

SessionKeeper::SessionKeeper(ServerLink& server, pb::Session session, Backlog& backlog,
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
      trier_([this] { KeepTryingNodes(); }) {}

SessionKeeper::~SessionKeeper() {
  stopping_ = true;
  due_.Signal();
  renewer_.join();
  if (!backlog_.empty()) return;
  pb::RenewSessionRequest request = NextRequest();
  request.set_leaving(true);
  LogIfError(server_.Call<pb::RenewSessionResponse>(request, Deadline(kLeaveTimeout)).status(),
             "cannot give the leases back");
}

pb::RenewSessionRequest SessionKeeper::NextRequest() {
  pb::RenewSessionRequest request;
  *request.mutable_session() = session_;
  request.set_sequence(++sequence_);
  for (const uint64_t stripe : server_.nodes().TakeSuspects()) request.add_suspect_stripes(stripe);
  for (const pb::NodeTraffic& traffic : server_.nodes().gauge().TakeTraffic())
    *request.add_traffic() = traffic;
  for (const auto& [node, reason] : server_.nodes().ListUnreachable())
    (*request.mutable_unreachable_nodes())[Raw(node)] = reason.substr(0, kLongestReportedProblem);
  server_.nodes().hot_spots().Describe(request);
  return request;
}

bool SessionKeeper::Renew() {
  pb::RenewSessionRequest request = NextRequest();
  leases_.Describe(request);
  credit_.Describe(request);
  request.mutable_backlog()->set_age_ms(absl::ToInt64Milliseconds(backlog_.age()));
  request.mutable_backlog()->set_problem(
      Message(backlog_.problem()).substr(0, kLongestReportedProblem));
  const absl::Time sent = MonotonicNow();
  const auto response = server_.Call<pb::RenewSessionResponse>(request, call_deadline_.Renewed());
  if (stopping_) return false;
  if (response.ok()) {
    credit_.Accept(*response);
    server_.nodes().hot_spots().Accept(*response);
  }
  leases_.Accept(response, sent);
  return response.ok();
}

void SessionKeeper::KeepRenewing() {
  NameThread("session");
  while (!stopping_) {
    const absl::Time next = MonotonicNow() + (Renew() ? kRenewInterval : kRetryInterval);
    while (!stopping_ && !leases_.Tend() && MonotonicNow() < next) {
      if (due_.Pause(leases_.IsBusy() ? kTendInterval : next - MonotonicNow())) break;
    }
  }
}

void SessionKeeper::KeepTryingNodes() {
  NameThread("node trials");
  while (call_deadline_.Renewed().Pause(kTrialInterval).ok())
    TryDoubtfulNodes(server_.nodes(), [this] { return stopping_.load(); });
}

void SessionKeeper::KeepListening() {
  NameThread("doorbell");
  pb::AwaitRingRequest request;
  *request.mutable_session() = session_;
  while (!stopping_) {
    const auto rung = server_.Call<pb::AwaitRingResponse>(request, call_deadline_.Renewed());
    // The renewals meet whatever fails here, and report it.
    if (!rung.ok() && !call_deadline_.Renewed().Pause(kRetryInterval).ok()) return;
    if (!rung.ok() || rung->rings() == request.rings()) continue;
    request.set_rings(rung->rings());
    due_.Signal();
  }
}

}  // namespace evenfs::fuse
