#include "common/process/signals.h"

#include <algorithm>
#include <array>
#include <csignal>

#include "common/base/status.h"

namespace evenfs {
namespace {

constexpr std::array kStopSignals = {SIGTERM, SIGINT, SIGHUP};

sigset_t StopSet() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : kStopSignals) sigaddset(&signals, signal);
  struct sigaction hang_up{};
  CHECK(sigaction(SIGHUP, nullptr, &hang_up) == 0);
  if (hang_up.sa_handler == SIG_IGN) sigdelset(&signals, SIGHUP);  // As under nohup.
  return signals;
}

}  // namespace

void BlockStopSignals() {
  sigset_t signals = StopSet();
  sigaddset(&signals, SIGPIPE);
  CHECK(pthread_sigmask(SIG_BLOCK, &signals, nullptr) == 0);
}

void UnblockStopSignals() {
  const sigset_t signals = StopSet();
  CHECK(pthread_sigmask(SIG_UNBLOCK, &signals, nullptr) == 0);
}

bool IsStopPending() {
  sigset_t pending;
  CHECK(sigpending(&pending) == 0);
  return std::ranges::any_of(kStopSignals,
                             [&](int signal) { return sigismember(&pending, signal) == 1; });
}

void AwaitStopSignal() {
  const sigset_t signals = StopSet();
  int signal = 0;
  CHECK(sigwait(&signals, &signal) == 0);
}

}  // namespace evenfs
