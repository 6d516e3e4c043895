#pragma once

#include <atomic>
#include <thread>

#include "fuse/session/lease_set.h"
#include "client/session/server_link.h"
#include "fuse/session/space_credit.h"

namespace evenfs::fuse {

// Renews a mount's leases and its credit, from threads of its own: every second, when `due` is
// signalled, and when the server rings. It also finds out which nodes the mount cannot connect to,
// and tells the server.
class SessionKeeper {
 public:
  SessionKeeper(ServerLink& server, pb::Session session, Backlog& backlog, LeaseSet& leases,
                SpaceCredit& credit, Wakeup& due);
  // Tells the server that the mount has left, unless the backlog still needs its leases.
  ~SessionKeeper();

 private:
  void KeepRenewing();
  void KeepListening();
  void KeepTryingNodes();
  bool Renew();
  pb::RenewSessionRequest NextRequest();

  ServerLink& server_;
  const pb::Session session_;
  Backlog& backlog_;
  LeaseSet& leases_;
  SpaceCredit& credit_;
  Wakeup& due_;
  std::atomic<bool> stopping_ = false;
  const Deadline call_deadline_;
  uint64_t sequence_ = 0;  // For the renewing thread.
  std::jthread renewer_;
  std::jthread listener_;
  std::jthread trier_;
};

}  // namespace evenfs::fuse
