// SIGTERM, SIGINT and SIGHUP ask a long-running command to stop cleanly.
#pragma once

namespace evenfs {

// Must come before any thread is started, so that all inherit it. Also blocks SIGPIPE, for good.
void BlockStopSignals();

// For the calling thread alone.
void UnblockStopSignals();

// Both are for while the signals are blocked.
bool IsStopPending();
void AwaitStopSignal();

}  // namespace evenfs
