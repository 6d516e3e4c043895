#pragma once

#include "server/failover/etcd/options.h"
#include "tools/cli/command.h"

namespace evenfs::tools {

// Those that say where etcd is, and how to get in.
void AddEtcdFlags(const Command& command, server::EtcdFlags& flags, const std::string& help);

}  // namespace evenfs::tools
