#include "tests/support/cluster/reserved_port.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include "tests/support/checks.h"

namespace evenfs::test {

// A socket that is bound and not listening keeps others off the port, but not a server that also
// asks for SO_REUSEADDR.
ReservedPort::ReservedPort() : socket_(Must(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0))) {
  const int on = 1;
  Must(setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on));
  sockaddr_in name{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t length = sizeof name;
  Must(bind(socket_.get(), reinterpret_cast<sockaddr*>(&name), length));
  Must(getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&name), &length));
  address_ = fmt::format("127.0.0.1:{}", ntohs(name.sin_port));
}

}  // namespace evenfs::test
