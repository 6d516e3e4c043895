#include "common/process/environment.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>

#include "common/base/status.h"

namespace evenfs {

void NormalizeEnvironment() {
  // The next file to be opened would get a closed stream's number, and the log would go into it.
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0 && open("/dev/null", O_RDWR) != stream) _exit(1);
  }
  // While SIGCHLD is ignored, the exit status of a child is lost.
  for (const int signal : {SIGCHLD, SIGTERM}) CHECK(std::signal(signal, SIG_DFL) != SIG_ERR);
  sigset_t none;
  sigemptyset(&none);
  CHECK(pthread_sigmask(SIG_SETMASK, &none, nullptr) == 0);
  // gRPC's own resolver skips nsswitch.conf, and waits for DNS even if /etc/hosts has the name.
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is no other thread yet.
  CHECK(setenv("GRPC_DNS_RESOLVER", "native", /*replace=*/0) == 0);
}

}  // namespace evenfs
