#pragma once

#include <atomic>
#include <thread>

#include "absl/synchronization/notification.h"
#include "client/session/server_link.h"

namespace evenfs::backup {

// Keeps the states of a volume's nodes current for a reader that has no session, and notices when
// the link to the volume is lost. Without that, each of many reads would take its time to fail.
// Thread-safe.
class ServerWatch {
 public:
  // The deadline says how long the server may be away. `server` must outlive the watch.
  ServerWatch(client::ServerLink& server, Deadline deadline);
  ~ServerWatch() { stopping_.Notify(); }

  // Whether reads should be given up, because the caller has cancelled or the server is away.
  bool ShouldStop() const { return is_away_ || deadline_.Cancelled(); }

 private:
  void Run();

  client::ServerLink& server_;
  const Deadline deadline_;
  std::atomic<bool> is_away_ = false;
  absl::Notification stopping_;
  std::jthread thread_;
};

}  // namespace evenfs::backup
