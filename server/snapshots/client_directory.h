// The directory and the policy that `evenfs client add` gives a machine.
#pragma once

#include "proto/enrolment.pb.h"
#include "server/store/transaction.h"

namespace evenfs::server {

absl::Status CheckClientName(const std::string& name);

// Does all that must come before the client's token is added. A new client gets its directory and
// its policy, and one that is renewed loses its old token. Does nothing if the token exists. The
// caller must hold an exclusive lease on the root directory.
absl::Status PrepareClientDirectory(Transaction& transaction, const pb::AddClientRequest& request);

}  // namespace evenfs::server
