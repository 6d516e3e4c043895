// Each declares one verb of the `evenfs` command, and has a file of its own.
#pragma once

#include "tools/cli/command.h"

namespace evenfs::tools {

void AddUp(const Command& parent);
void AddDown(const Command& parent);
void AddServeMeta(const Command& parent);
void AddServeNode(const Command& parent);
void AddMount(const Command& parent);
void AddUmount(const Command& parent);
void AddSync(const Command& parent);
void AddStatus(const Command& parent);
void AddFsck(const Command& parent);
void AddNodeList(const Command& parent);

}  // namespace evenfs::tools
