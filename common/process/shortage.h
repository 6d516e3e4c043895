#pragma once

#include <string_view>

namespace evenfs {

// For a thread that has failed to get something that it cannot do without, and is about to try
// again. It pauses for a moment, and allocates nothing. If the thread has gone on like that for a
// minute, the process exits.
void WaitOutShortage(std::string_view what);

}  // namespace evenfs
