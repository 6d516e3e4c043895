#pragma once

#include "backup/observer.h"
#include "client/session/server_link.h"
#include "proto/verification.pb.h"

namespace evenfs::backup {

struct VerifyPlan {
  pb::Place place;
  uint32_t sample = 0;     // In millionths, or 0 for all.
  absl::Duration timeout;  // How long to wait for a server that is away.
};

struct Verified {
  pb::Verification outcome;
  pb::FindAffectedResponse affected;  // The files that have an unreadable chunk.
  uint64_t foreign_chunks = 0;        // Those that a confined token was not given.
  // Damage was found that only an admin's token can mark for repair.
  bool has_unmarked_damage = false;
};

// Reads each distinct chunk of the place once, and checks it against its fingerprint. Reports the
// damage to the server, and records the run there. Fails, and records nothing, if the run could
// not be finished.
absl::StatusOr<Verified> Verify(client::ServerLink& server, const VerifyPlan& plan,
                                Observer& observer);

}  // namespace evenfs::backup
