#include "backup/server_watch.h"

#include "common/base/thread_pool.h"
#include "common/rpc/call/failures.h"

namespace evenfs::backup {

ServerWatch::ServerWatch(client::ServerLink& server, Deadline deadline)
    : server_(server), deadline_(std::move(deadline)), thread_([this] { Run(); }) {}

void ServerWatch::Run() {
  constexpr absl::Duration kRefreshInterval = absl::Seconds(3);
  NameThread("server watch");
  const Deadline patience(deadline_.timeout(), [this] { return stopping_.HasBeenNotified(); });
  while (!stopping_.WaitForNotificationWithTimeout(is_away_ ? Deadline::kPollInterval
                                                            : kRefreshInterval)) {
    // The reader meets any other failure in its own next call, and reports it.
    is_away_ = rpc::IsUnreachable(server_.RefreshWithRetry(patience.Renewed()));
  }
}

}  // namespace evenfs::backup
