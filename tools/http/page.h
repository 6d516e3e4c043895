#pragma once

#include <string>

#include "server/service/overview.h"
#include "tools/http/throughput.h"

namespace evenfs::tools {

std::string StatusPage(const server::Overview& overview,
                       const std::deque<Throughput::Sample>& throughput, absl::Time now);

// Returns a page with one sentence, for a process that has no volume status to show.
std::string NoticePage(const std::string& sentence, bool is_healthy);

}  // namespace evenfs::tools
