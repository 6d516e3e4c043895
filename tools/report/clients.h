#pragma once

#include "proto/admin.pb.h"
#include "tools/report/json.h"

namespace evenfs::tools {

// Returns the prefix of the mount's id that is shown to users, and that `client forget` accepts.
std::string ClientName(const pb::ClientStatus& client);
Json ClientJson(const pb::ClientStatus& client);
std::string ClientsText(const pb::ListClientsResponse& list);

}  // namespace evenfs::tools
