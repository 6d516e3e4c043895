#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/version/features.h"
#include "proto/admin.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// Decides whether a volume may start to require more features, and makes it do so.

// A node, server or mount that lacked one of the features when it was last heard from.
struct OutdatedPart {
  enum State : uint8_t {
    kRunning,  // An upgrade would cut it off in the middle of its work.
    kAway,     // It is down or silent, and the volume expects it back.
    kLeft,     // It was unmounted or drained, and so has nothing that the volume needs.
  };

  std::string description;  // Such as "node node3 (evenfs 0.1.0)".
  State state = kRunning;
};

// `status` must list the volume's nodes and servers.
std::vector<OutdatedPart> FindOutdatedParts(const pb::GetStatusResponse& status,
                                            std::span<const pb::ClientStatus> clients,
                                            const Features& features);

// Fails with FailedPrecondition, and says what to do, if an outdated part is running. Without
// `force` it also fails if one is away.
absl::Status CheckMayUpgrade(std::span<const OutdatedPart> outdated, bool force);

absl::Status AddFeatures(Transaction& transaction, const Features& features);

}  // namespace evenfs::server
