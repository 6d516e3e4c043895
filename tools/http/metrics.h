#pragma once

#include <string>

#include "tools/http/sources.h"

namespace evenfs::tools {

// In Prometheus's text format. docs/monitoring.md lists the names, which are never removed.
absl::StatusOr<std::string> FormatMetrics(const Sources& sources);

}  // namespace evenfs::tools
