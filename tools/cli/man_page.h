#pragma once

#include "tools/cli/outline.h"

namespace evenfs::tools {

// In roff, for section 1. A group's page lists its commands, and a verb's its arguments.
std::string ManPage(const Outline& command);

// "evenfs-node-list".
std::string ManPageName(const Outline& command);

}  // namespace evenfs::tools
