#include "tests/support/faults/garbling_link.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "absl/strings/str_replace.h"
#include "common/rpc/address.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

Descriptor MakeSocket() {
  Descriptor made(Must(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)));
  const int on = 1;
  Must(setsockopt(made.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on));
  Must(setsockopt(made.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on));
  return made;
}

// For bind or connect.
int CallWithAddress(int (*call)(int, const sockaddr*, socklen_t), const Descriptor& socket,
                    const std::string& address) {
  const sockaddr_in name{.sin_family = AF_INET,
                         .sin_port = htons(Must(rpc::Address::Parse(address)).port()),
                         .sin_addr = {htonl(INADDR_LOOPBACK)}};
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&name), sizeof name);
}

}  // namespace

GarblingLink::GarblingLink(const std::string& target, std::string from, std::string to)
    : from_(std::move(from)), to_(std::move(to)), listener_(MakeSocket()) {
  Must(CallWithAddress(bind, listener_, address()));
  Must(listen(listener_.get(), SOMAXCONN));
  acceptor_ = std::jthread([this, target] { Accept(target); });
}

GarblingLink::~GarblingLink() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const Descriptor& each : sockets_) shutdown(each.get(), SHUT_RDWR);
}

void GarblingLink::Accept(const std::string& target) {
  while (true) {
    const int near = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC);
    if (near < 0) return;
    sockets_.emplace_back(near);
    const int far = sockets_.emplace_back(MakeSocket()).get();
    EXPECT_EQ(ErrnoOf(CallWithAddress(connect, sockets_.back(), target)), 0);
    relays_.emplace_back([this, near, far] { Relay(near, far, /*garbles=*/true); });
    relays_.emplace_back([this, near, far] { Relay(far, near, /*garbles=*/false); });
  }
}

void GarblingLink::Relay(int source, int sink, bool garbles) const {
  std::string buffer(1 << 20, '\0');
  for (ssize_t count = 0; (count = read(source, buffer.data(), buffer.size())) > 0;) {
    std::string bytes = buffer.substr(0, count);
    if (garbles) absl::StrReplaceAll({{from_, to_}}, &bytes);
    if (send(sink, bytes.data(), bytes.size(), MSG_NOSIGNAL) != count) break;
  }
  shutdown(sink, SHUT_RDWR);
}

}  // namespace evenfs::test
