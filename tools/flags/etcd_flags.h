#pragma once

#include "server/failover/etcd/options.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

// Adds the flags that give etcd's addresses, and the credentials for it.
void AddEtcdFlags(const Command& command, server::EtcdFlags& flags, const std::string& help);

}  // namespace evenfs::tools
