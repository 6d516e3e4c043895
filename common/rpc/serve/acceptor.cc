#include "common/rpc/serve/acceptor.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <climits>
#include <cstring>
#include <set>
#include <span>

#include "absl/cleanup/cleanup.h"
#include "common/base/status.h"
#include "common/base/thread_pool.h"
#include "common/process/limits.h"

namespace evenfs::rpc {
namespace {

constexpr int kStreamSocket = SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK;
constexpr int kAcceptPauseMs = 100;
// A connection is closed if sent data stays unacknowledged for this long. gRPC's own listener sets
// the same option, to match its ping timeout.
constexpr int kUnacknowledgedMs = 20'000;

bool SetOption(int socket, int level, int option, int value) {
  return setsockopt(socket, level, option, &value, sizeof value) == 0;
}

// The port is at the same offset in IPv4 and IPv6 addresses.
uint16_t& PortOf(sockaddr_storage& name) { return reinterpret_cast<sockaddr_in&>(name).sin_port; }

// Listens on `port`, and if that is 0 sets it to the port that the kernel chose. On failure the
// descriptor is -1, and errno says why.
Descriptor ListenOn(const addrinfo& place, uint16_t& port) {
  sockaddr_storage name{};
  std::memcpy(&name, place.ai_addr, place.ai_addrlen);
  PortOf(name) = htons(port);
  socklen_t length = place.ai_addrlen;
  Descriptor listener(socket(place.ai_family, kStreamSocket, 0));
  const int fd = listener.get();
  // Accepted connections inherit these TCP options.
  if (fd < 0 || !SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1) ||
      !SetOption(fd, IPPROTO_TCP, TCP_NODELAY, 1) ||
      !SetOption(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, kUnacknowledgedMs) ||
      (place.ai_family == AF_INET6 && !SetOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0)) ||
      bind(fd, reinterpret_cast<sockaddr*>(&name), length) != 0 || listen(fd, INT_MAX) != 0 ||
      getsockname(fd, reinterpret_cast<sockaddr*>(&name), &length) != 0) {
    return Descriptor();
  }
  port = ntohs(PortOf(name));
  return listener;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Acceptor>> Acceptor::Bind(const Address& address) {
  std::unique_ptr<Acceptor> acceptor(new Acceptor(address));
  RETURN_IF_ERROR(address.is_unix() ? acceptor->BindSocket() : acceptor->BindPort());
  return acceptor;
}

absl::Status Acceptor::BindSocket() {
  const std::string& path = address_.socket_path();
  sockaddr_un name{.sun_family = AF_UNIX};
  path.copy(name.sun_path, sizeof name.sun_path - 1);
  const auto* generic = reinterpret_cast<const sockaddr*>(&name);
  const Descriptor trial(socket(AF_UNIX, kStreamSocket, 0));
  if (connect(trial.get(), generic, sizeof name) == 0)
    return SystemError(EADDRINUSE, address_.ToString());
  // Remove any socket file that a dead process left behind. If that fails, bind reports the error.
  if (struct stat left{}; lstat(path.c_str(), &left) == 0 && S_ISSOCK(left.st_mode))
    unlink(path.c_str());
  Descriptor listener(socket(AF_UNIX, kStreamSocket, 0));
  if (listener.get() < 0 || bind(listener.get(), generic, sizeof name) != 0)
    return SystemError(errno, address_.ToString());
  const int fd = sockets_.emplace_back(std::move(listener)).get();
  if (chmod(path.c_str(), 0600) != 0 || listen(fd, INT_MAX) != 0)
    return SystemError(errno, address_.ToString());
  return absl::OkStatus();
}

// A host name is served on each of its addresses that belongs to this machine. A wildcard covers
// both IPv4 and IPv6.
absl::Status Acceptor::BindPort() {
  std::string host = address_.host();
  if (host.starts_with('[')) host = host.substr(1, host.size() - 2);
  const bool has_ipv6 = Descriptor(socket(AF_INET6, kStreamSocket, 0)).get() >= 0;
  if (address_.is_wildcard()) host = has_ipv6 ? "::" : "0.0.0.0";
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &found))
    return Error(Code::kInvalidArgument, "{}: {}", address_.ToString(), gai_strerror(error));
  const absl::Cleanup release = [&] { freeaddrinfo(found); };
  uint16_t port = address_.port();
  int error = 0;
  std::set<std::string_view> seen;
  for (const addrinfo* it = found; it != nullptr && error != EADDRINUSE; it = it->ai_next) {
    if (!seen.emplace(reinterpret_cast<const char*>(it->ai_addr), it->ai_addrlen).second) continue;
    if (Descriptor listener = ListenOn(*it, port); listener.get() < 0) {
      error = errno;
    } else {
      sockets_.push_back(std::move(listener));
    }
  }
  if (sockets_.empty() || error == EADDRINUSE) return SystemError(error, address_.ToString());
  address_ = address_.WithPort(port);
  return absl::OkStatus();
}

Acceptor::~Acceptor() {
  if (thread_.joinable()) {
    CHECK(eventfd_write(stop_.get(), 1) == 0);
    thread_.join();
  }
  // If the socket file cannot be removed, the next start replaces it.
  if (address_.is_unix() && !sockets_.empty()) unlink(address_.socket_path().c_str());
}

absl::Status Acceptor::Start(Handler handler) {
  stop_ = Descriptor(eventfd(0, EFD_CLOEXEC));
  if (stop_.get() < 0) return SystemError(errno, "cannot listen");
  const auto run = [this, handler = std::move(handler)] {
    NameThread("acceptor");
    std::vector<pollfd> watched = {{.fd = stop_.get(), .events = POLLIN}};
    for (const Descriptor& each : sockets_) watched.push_back({.fd = each.get(), .events = POLLIN});
    for (absl::Status last; watched[0].revents == 0;) {
      absl::Status status;
      if (poll(watched.data(), watched.size(), -1) < 0 && errno != EINTR)
        status = SystemError(errno, "poll");
      for (const pollfd& each : std::span(watched).subspan(1)) {
        if (each.revents != 0) status.Update(Accept(each.fd, handler));
      }
      if (std::exchange(last, status) != status)
        LogIfError(status, "cannot accept a connection for now");
      if (!status.ok() && !absl::IsAborted(status)) poll(nullptr, 0, kAcceptPauseMs);
    }
  };
  ASSIGN_OR_RETURN(thread_, StartThread(run));
  return absl::OkStatus();
}

// Fails with Aborted if the connection was refused to save file descriptors.
absl::Status Acceptor::Accept(int listener, const Handler& handler) const {
  const int connection = accept4(listener, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK);
  if (connection < 0) {
    const bool caller_left = errno == EAGAIN || errno == ECONNABORTED || errno == EINTR;
    return caller_left ? absl::OkStatus() : SystemError(errno, address_.ToString());
  }
  // The kernel gives out the lowest free number, so all below this one are taken.
  if (const uint64_t limit = DescriptorLimit(); std::cmp_greater(connection, limit - limit / 4)) {
    close(connection);
    return Error(Code::kAborted, "three quarters of the limit of {} open files are in use", limit);
  }
  handler(listener, connection);
  return absl::OkStatus();
}

}  // namespace evenfs::rpc
