// SIGTERM, SIGINT and SIGHUP ask a long-running command to stop cleanly.
#pragma once

namespace evenfs {

// Blocks the stop signals. Call it before starting any thread, so that all threads inherit the
// mask. It also blocks SIGPIPE, which UnblockStopSignals leaves blocked.
void BlockStopSignals();

// Unblocks the stop signals for the calling thread only.
void UnblockStopSignals();

// IsStopPending and AwaitStopSignal work only while the stop signals are blocked.
bool IsStopPending();
void AwaitStopSignal();

}  // namespace evenfs
