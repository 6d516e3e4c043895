// Formats the output of `evenfs recover`.
#pragma once

#include <string>

#include "server/recovery/recovered.h"

namespace evenfs::tools {

std::string RecoveryText(const server::Recovered& recovered, const std::string& directory);
std::string RecoveryJson(const server::Recovered& recovered);

}  // namespace evenfs::tools
