#include "tests/support/faults/mount_links.h"

#include <sys/syscall.h>
#include <unistd.h>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_split.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// A mount runs in a group of its own, by which the firewall knows its connections.
constexpr int kFirstLinkGroup = 40'001;
constexpr uint64_t kUnthrottled = 100'000'000;

std::string RunLine(const std::string& line) { return MustRun(absl::StrSplit(line, ' ')); }

// Only for this thread, and for the processes that it starts.
void JoinGroup(gid_t group) { Must(syscall(SYS_setresgid, group, group, group)); }

}  // namespace

MountLinks::MountLinks() {
  // Larger packets would pass the shaper whole.
  RunLine("ip link set lo mtu 1500 gso_max_segs 8");
  RunLine("tc qdisc add dev lo root handle 1: htb");
  RunLine("nft add table ip links");
  RunLine("nft add set ip links cut { type mark ; }");
  RunLine("nft add chain ip links out { type filter hook output priority 0 ; }");
  RunLine("nft add chain ip links in { type filter hook input priority 0 ; }");
  RunLine("nft add rule ip links in ct mark @cut drop");
}

MountDaemon& MountLinks::Mount(Cluster& cluster, const Words& flags) {
  const int link = links_++;
  Throttle(link, kUnthrottled);
  RunLine(fmt::format("tc qdisc add dev lo parent 1:{} bfifo limit 200000", link + 1));
  RunLine(fmt::format("nft add rule ip links out meta skgid {} ct mark set {}",
                      kFirstLinkGroup + link, link + 1));
  RunLine(fmt::format("nft add rule ip links out ct mark {0} meta priority set 1:{0}", link + 1));
  JoinGroup(kFirstLinkGroup + link);
  const absl::Cleanup leave = [] { JoinGroup(0); };
  return cluster.Mount(flags + Words{"-o", "allow_other"});
}

void MountLinks::Cut(int link) {
  RunLine(fmt::format("nft add element ip links cut {{ {} }}", link + 1));
}

void MountLinks::Throttle(int link, uint64_t kilobits_per_second) {
  RunLine(fmt::format("tc class replace dev lo parent 1: classid 1:{} htb rate {}kbit quantum 1514",
                      link + 1, kilobits_per_second));
}

// Only a link that is cut can be taken out of the set.
void MountLinks::Mend(int link) {
  RunLine(fmt::format(
      "nft add element ip links cut {{ {0} }} ; delete element ip links cut {{ {0} }}", link + 1));
  Throttle(link, kUnthrottled);
}

uint64_t MountLinks::BytesCarried(int link) const {
  const std::string shown = RunLine(fmt::format("tc -s class show dev lo classid 1:{}", link + 1));
  return std::stoull(shown.substr(shown.find("Sent ") + 5));
}

}  // namespace evenfs::test
