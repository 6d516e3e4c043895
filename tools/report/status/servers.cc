#include "tools/report/status/servers.h"

#include "common/base/units.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string ServerRole(const pb::ServerStatus& server) {
  if (server.leads()) return "leader";
  return server.up() ? "standby" : "down";
}

uint64_t LagOf(const pb::ServerStatus& server, const pb::Ledger& ledger) {
  return server.leads() ? 0 : SaturatingMinus(ledger.last_commit(), server.record().commit());
}

}  // namespace

Json ServerArray(const pb::GetStatusResponse& status) {
  Json servers = Json::array();
  for (const pb::ServerStatus& server : status.servers()) {
    servers.push_back({{"address", Printable(server.record().address())},
                       {"role", ServerRole(server)},
                       {"problem", Printable(server.record().problem())},
                       {"lag_commits", LagOf(server, status.ledger())}});
  }
  return servers;
}

std::string ServersText(const pb::GetStatusResponse& status) {
  if (status.servers().empty()) return "";
  std::vector<std::vector<std::string>> rows = {{"SERVER", "ROLE", "LAG"}};
  for (const pb::ServerStatus& server : status.servers())
    rows.push_back({server.record().address(), ServerRole(server),
                    server.leads() ? "-" : CountOf(LagOf(server, status.ledger()), "commit")});
  return "\n" + FormatTable("llr", rows);
}

}  // namespace evenfs::tools
