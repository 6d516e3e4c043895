#pragma once

#include <atomic>
#include <thread>

#include "client/session/lease_set.h"
#include "client/session/server_link.h"
#include "client/session/space_credit.h"

namespace evenfs::client {

// Keeps a mount's session alive, using three threads of its own:
//  - One renews the leases and the space credit, every second and whenever `due` is signalled.
//  - One keeps a call open to the server, which answers it to ask for an immediate renewal. That is
//    how a recall or a grant arrives without delay.
//  - One probes the nodes that the mount may be unable to reach. Renewals report those to the
//    server.
class SessionRenewer {
 public:
  SessionRenewer(ServerLink& server, pb::Session session, Backlog& backlog, LeaseSet& leases,
                 SpaceCredit& credit, Wakeup& due);
  // Tells the server that the mount has left, unless the backlog still needs its leases.
  ~SessionRenewer();

 private:
  void KeepRenewing();
  void KeepListening();
  void KeepProbingNodes();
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
  uint64_t sequence_ = 0;  // Used only by the renewing thread, and after it ends.
  std::jthread renewer_;
  std::jthread listener_;
  std::jthread prober_;
};

}  // namespace evenfs::client
