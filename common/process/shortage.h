#pragma once

#include <string_view>

namespace evenfs {

// Sleeps briefly before a retry, without allocating memory. A thread calls this when it has failed
// to get `what`, a resource that it cannot do without. If the same thread keeps calling for a
// minute, the process exits.
void WaitOutShortage(std::string_view what);

}  // namespace evenfs
