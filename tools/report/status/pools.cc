#include "tools/report/status/pools.h"

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "common/text/dates.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string CodeOf(const pb::Pool& pool) {
  return fmt::format("{}+{}", pool.data_shards(), pool.parity_shards());
}

}  // namespace

Json PoolArray(const pb::GetStatusResponse& status) {
  Json pools = Json::array();
  for (const pb::PoolStatus& each : status.pools()) {
    Json directories = Json::array();
    for (const std::string& directory : each.directories())
      directories.push_back(Printable(directory));
    pools.push_back({{"name", each.pool().name()},
                     {"code", CodeOf(each.pool())},
                     {"nodes", each.nodes()},
                     {"nodes_up", each.nodes_up()},
                     {"stored_bytes", each.stored_bytes()},
                     {"available_bytes", each.available_bytes()},
                     {"spilled_bytes", each.pool().spilled_bytes()},
                     {"last_spill_time", each.pool().spilled_seconds()},
                     {"directories", directories}});
  }
  return pools;
}

std::string PoolsText(const pb::GetStatusResponse& status) {
  std::vector<std::vector<std::string>> rows = {
      {"POOL", "CODE", "NODES UP", "STORED", "AVAILABLE", "BOUND TO IT"}};
  std::string notes;
  for (const pb::PoolStatus& each : status.pools()) {
    const pb::Pool& pool = each.pool();
    rows.push_back({pool.name(), CodeOf(pool),
                    fmt::format("{} of {}", each.nodes_up(), each.nodes()),
                    FormatSize(each.stored_bytes()), FormatSize(each.available_bytes()),
                    each.directories().empty() ? "-" : absl::StrJoin(each.directories(), ", ")});
    if (pool.spilled_bytes() == 0) continue;
    notes += PrintableLine(
        fmt::format("Pool {} was full {}, and {} in all have spilled to other pools.", pool.name(),
                    Ago(pool.spilled_seconds()), FormatSize(pool.spilled_bytes())));
  }
  return FormatTable("llrrrl", rows) + notes;
}

}  // namespace evenfs::tools
