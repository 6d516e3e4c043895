#include "tools/report/status/servers.h"

#include "common/base/units.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "common/version/program.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string ServerRole(const pb::ServerStatus& server) {
  if (server.leads()) return "leader";
  return server.up() ? "standby" : "down";
}

uint64_t LagOf(const pb::ServerStatus& server, const pb::VolumeCounters& counters) {
  return server.leads() ? 0 : SaturatingMinus(counters.last_commit(), server.record().commit());
}

}  // namespace

Json ServerArray(const pb::GetStatusResponse& status) {
  Json servers = Json::array();
  for (const pb::ServerStatus& server : status.servers()) {
    servers.push_back({{"address", Printable(server.record().address())},
                       {"role", ServerRole(server)},
                       {"version", VersionOf(server.record().program())},
                       {"problem", Printable(server.record().problem())},
                       {"lag_commits", LagOf(server, status.counters())}});
  }
  return servers;
}

std::string ServersText(const pb::GetStatusResponse& status) {
  if (status.servers().empty()) return "";
  std::vector<std::vector<std::string>> rows = {{"SERVER", "ROLE", "LAG", "VERSION"}};
  for (const pb::ServerStatus& server : status.servers())
    rows.push_back({server.record().address(), ServerRole(server),
                    server.leads() ? "-" : CountOf(LagOf(server, status.counters()), "commit"),
                    VersionOf(server.record().program())});
  return "\n" + FormatTable("llrl", rows);
}

}  // namespace evenfs::tools
