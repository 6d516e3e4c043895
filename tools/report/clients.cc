#include "tools/report/clients.h"

#include "common/base/clock.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

const char* ClientState(const pb::ClientStatus& client) {
  if (client.mount().up()) return "up";
  return client.mounted() ? "silent" : "unmounted";
}

std::string SeenText(const pb::ClientStatus& client) {
  if (client.mount().up()) return "now";
  if (client.seen_seconds() == 0) return "?";
  return HumanDuration(absl::Seconds(std::max<int64_t>(SecondsNow() - client.seen_seconds(), 0))) +
         " ago";
}

}  // namespace

std::string ClientName(const pb::ClientStatus& client) { return client.mount().id().substr(0, 8); }

Json ClientJson(const pb::ClientStatus& client) {
  const pb::MountStatus& mount = client.mount();
  return {{"name", ClientName(client)},
          {"id", mount.id()},
          {"state", ClientState(client)},
          {"host", Printable(mount.place().host())},
          {"mount_point", Printable(mount.place().mount_point())},
          {"state_directory", Printable(mount.place().state_directory())},
          {"seen_time", client.seen_seconds()},
          {"uncommitted_bytes", mount.backlog().cost().data_bytes()},
          {"held_files", client.held_files()},
          {"held_bytes", client.held_bytes()}};
}

std::string ClientsText(const pb::ListClientsResponse& list) {
  if (list.clients().empty()) return "The server knows of no mount.\n";
  std::vector<std::vector<std::string>> rows = {
      {"NAME", "MOUNT", "STATE", "SEEN", "UNCOMMITTED", "HOLDS", "STATE DIRECTORY"}};
  for (const pb::ClientStatus& client : list.clients()) {
    const pb::MountStatus& mount = client.mount();
    const bool known = mount.has_backlog() || !client.mounted();
    rows.push_back({ClientName(client), mount.place().host() + ":" + mount.place().mount_point(),
                    ClientState(client), SeenText(client),
                    known ? FormatSize(mount.backlog().cost().data_bytes()) : "?",
                    client.held_files() == 0 ? "-" : FormatSize(client.held_bytes()),
                    mount.place().state_directory()});
  }
  return FormatTable("lllrrrl", rows);
}

}  // namespace evenfs::tools
