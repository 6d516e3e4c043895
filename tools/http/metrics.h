#pragma once

#include <string>

#include "tools/http/sources.h"

namespace evenfs::tools {

// Returns the metrics in Prometheus's text format. docs/reference/monitoring.md lists their names,
// which are never removed.
absl::StatusOr<std::string> FormatMetrics(const Sources& sources);

}  // namespace evenfs::tools
