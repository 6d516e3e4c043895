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

std::string SuggestedCodeOf(const pb::PoolStatus& pool) {
  return fmt::format("{}+{}", pool.suggested_data_shards(), pool.suggested_parity_shards());
}

}  // namespace

std::string DefaultCodeOf(const pb::GetStatusResponse& status) {
  if (!status.pools().empty()) return CodeOf(status.pools(0).pool());
  const pb::VolumeOptions& options = status.volume().options();
  return fmt::format("{}+{}", options.data_shards(), options.parity_shards());
}

std::vector<std::string> SuggestionsOf(const pb::GetStatusResponse& status) {
  std::vector<std::string> suggestions;
  for (const pb::PoolStatus& each : status.pools()) {
    if (each.suggested_data_shards() == 0) continue;
    const uint32_t parity = each.suggested_parity_shards();
    suggestions.push_back(fmt::format("with these drives, 'evenfs pool set {} --code {}' would {}",
                                      each.pool().name(), SuggestedCodeOf(each),
                                      parity > each.pool().parity_shards()
                                          ? fmt::format("let any {} of them fail", parity)
                                          : "take less space, and let as many fail"));
  }
  return suggestions;
}

Json PoolArray(const pb::GetStatusResponse& status) {
  Json pools = Json::array();
  for (const pb::PoolStatus& each : status.pools()) {
    Json directories = Json::array();
    for (const std::string& directory : each.directories())
      directories.push_back(Printable(directory));
    pools.push_back({{"name", each.pool().name()},
                     {"code", CodeOf(each.pool())},
                     {"recoding", each.pool().recode_marks() != 0 && each.nodes() > 0},
                     {"suggested_code",
                      each.suggested_data_shards() == 0 ? Json() : Json(SuggestedCodeOf(each))},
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
