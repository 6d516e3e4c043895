#pragma once

#include "tools/cli/outline.h"

namespace evenfs::tools {

// Returns a section 1 manual page, in roff. A group's page lists its commands, and a verb's page
// lists its arguments.
std::string ManPage(const Outline& command);

// Returns the page's name, like "evenfs-node-list".
std::string ManPageName(const Outline& command);

}  // namespace evenfs::tools
