#include "tests/support/cluster/private_network.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {

PrivateNetwork::PrivateNetwork() : outer_(OpenFile("/proc/thread-self/ns/net", O_RDONLY)) {
  Must(unshare(CLONE_NEWNET));
  const Descriptor any(Must(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
  ifreq loopback{};
  std::string_view("lo").copy(loopback.ifr_name, IFNAMSIZ);
  loopback.ifr_flags = IFF_UP;
  Must(ioctl(any.get(), SIOCSIFFLAGS, &loopback));
}

PrivateNetwork::~PrivateNetwork() { EXPECT_EQ(setns(outer_.get(), CLONE_NEWNET), 0); }

TappedNetwork::TappedNetwork()
    : tap_(Must(socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, htons(ETH_P_IP)))) {
  const int room_bytes = 256 << 20;
  Must(setsockopt(tap_.get(), SOL_SOCKET, SO_RCVBUFFORCE, &room_bytes, sizeof room_bytes));
}

std::string TappedNetwork::Captured() {
  std::string all;
  std::string packet(1 << 20, '\0');
  for (ssize_t length = 0;
       (length = recv(tap_.get(), packet.data(), packet.size(), MSG_DONTWAIT)) > 0;) {
    all.append(packet, 0, length);
  }
  tpacket_stats counts{};
  socklen_t size = sizeof counts;
  Must(getsockopt(tap_.get(), SOL_PACKET, PACKET_STATISTICS, &counts, &size));
  if (counts.tp_drops > 0 || all.empty()) Must(absl::DataLossError("packets were missed"));
  return all;
}

}  // namespace evenfs::test
