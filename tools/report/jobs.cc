#include "tools/report/jobs.h"

#include <fmt/format.h>

#include "absl/strings/str_join.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/job_name.h"
#include "tools/cli/table.h"

namespace evenfs::tools {
namespace {

std::string ScrubText(const pb::JobProgress& progress) {
  std::string text = fmt::format("Checked {} of shards in {}: ", FormatSize(progress.done_bytes()),
                                 HumanDuration(absl::Milliseconds(progress.elapsed_ms())));
  if (progress.damaged_shards() == 0) {
    text += "no damage.\n";
  } else {
    text += fmt::format("{} missing or damaged; 'evenfs repair' mends that now.\n",
                        CountOf(progress.damaged_shards(), "shard"));
  }
  if (!progress.metadata_damage().empty()) {
    text += PrintableLine("But the server's metadata is damaged: " + progress.metadata_damage()) +
            "'evenfs status' says how to mend that with 'evenfs recover'.\n";
  }
  if (progress.metadata_unchecked()) text += "The server's metadata could not be checked.\n";
  if (progress.unchecked_shards() == 0) return text;
  return text +
         fmt::format("{} could not be checked.\n", CountOf(progress.unchecked_shards(), "shard"));
}

std::string MovesText(const pb::JobProgress& progress) {
  std::vector<std::vector<std::string>> rows;
  uint64_t bytes = 0;
  for (const pb::Transfer& transfer : progress.transfers()) {
    rows.push_back({transfer.from(), transfer.to(), std::to_string(transfer.shards()),
                    FormatSize(transfer.bytes())});
    bytes += transfer.bytes();
  }
  std::ranges::sort(rows);
  rows.insert(rows.begin(), {"FROM", "TO", "SHARDS", "SIZE"});
  const bool dry = progress.order().dry_run();
  const pb::JobKind kind = progress.order().kind();
  const bool rebuilds = kind == pb::JOB_KIND_REPAIR || kind == pb::JOB_KIND_REMOVE;
  std::vector<std::string> deeds;
  const auto tell = [&](uint64_t amount, const char* planned, const char* done, const char* rest) {
    if (amount > 0)
      deeds.push_back(fmt::format("{} {}{}", dry ? planned : done, FormatSize(amount), rest));
  };
  tell(bytes, rebuilds ? "rebuild" : "move", rebuilds ? "rebuilt" : "moved", " of shards");
  tell(progress.rewritten_bytes(), "rewrite", "rewrote", " of chunks");
  if (kind == pb::JOB_KIND_GC) tell(progress.freed_bytes(), "free", "freed", "");
  if (deeds.empty())
    return progress.stripes_left() == 0 ? "There is nothing to move or to free.\n" : "";
  const std::string all = absl::StrJoin(deeds, " and ");
  return (bytes > 0 ? FormatTable("llrr", rows) : "") +
         (dry ? fmt::format("It would {}.\n", all)
              : fmt::format("It {} in {}.\n", all,
                            HumanDuration(absl::Milliseconds(progress.elapsed_ms()))));
}

}  // namespace

std::string JobText(const pb::JobProgress& progress) {
  const pb::JobOrder& order = progress.order();
  std::string text = order.kind() == pb::JOB_KIND_SCRUB ? ScrubText(progress) : MovesText(progress);
  if (order.kind() == pb::JOB_KIND_REBALANCE && progress.moved_chunks() > 0) {
    text += fmt::format("Of those, {} with {} went to another node.\n",
                        CountOf(progress.moved_chunks(), "chunk"),
                        FormatSize(progress.moved_chunk_bytes()));
  }
  if (progress.waiting_bytes() > 0 && !order.now()) {
    text += fmt::format("{} were deleted too lately to be taken; --now takes them too.\n",
                        FormatSize(progress.waiting_bytes()));
  }
  if (progress.key_waiting_bytes() > 0) {
    text += fmt::format("{} can be freed only with the volume's key; add --key-file FILE.\n",
                        FormatSize(progress.key_waiting_bytes()));
  }
  if (progress.withheld_chunks() > 0) {
    text += fmt::format(
        "Confined mounts cannot read {} until they are repacked, which takes --key-file FILE.\n",
        CountOf(progress.withheld_chunks(), "chunk"));
  }
  if (progress.stripes_left() > 0) {
    text += fmt::format(
        "{} must wait, because too few nodes are up and have room, or the data is lost.\n",
        CountOf(progress.stripes_left(), "stripe"));
  }
  if (!progress.problem().empty()) text += PrintableLine("The last problem: " + progress.problem());
  if (order.dry_run()) return text;
  if (order.kind() == pb::JOB_KIND_DRAIN) {
    text += PrintableLine(
        fmt::format("{0} is drained, and can be switched off. 'evenfs node remove {0}' forgets it.",
                    order.node()));
  }
  if (order.kind() == pb::JOB_KIND_REMOVE) text += PrintableLine(order.node() + " is removed.");
  return text;
}

Json JobObject(const pb::JobProgress& progress) {
  return {{"kind", server::KindName(progress.order().kind())},
          {"node", progress.order().node()},
          {"automatic", progress.order().automatic()},
          {"done_bytes", progress.done_bytes()},
          {"total_bytes", progress.total_bytes()},
          {"elapsed_ms", progress.elapsed_ms()},
          {"problem", progress.problem()}};
}

std::string JobJson(const pb::JobProgress& progress) {
  Json transfers = Json::array();
  for (const pb::Transfer& transfer : progress.transfers()) {
    transfers.push_back({{"from", transfer.from()},
                         {"to", transfer.to()},
                         {"shards", transfer.shards()},
                         {"bytes", transfer.bytes()}});
  }
  Json job = JobObject(progress);
  job.update(Json{{"dry_run", progress.order().dry_run()},
                  {"transfers", transfers},
                  {"read_bytes", progress.read_bytes()},
                  {"rewritten_bytes", progress.rewritten_bytes()},
                  {"moved_chunks", progress.moved_chunks()},
                  {"moved_chunk_bytes", progress.moved_chunk_bytes()},
                  {"freed_bytes", progress.freed_bytes()},
                  {"waiting_bytes", progress.waiting_bytes()},
                  {"key_waiting_bytes", progress.key_waiting_bytes()},
                  {"withheld_chunks", progress.withheld_chunks()},
                  {"damaged_shards", progress.damaged_shards()},
                  {"unchecked_shards", progress.unchecked_shards()},
                  {"metadata_damage", Printable(progress.metadata_damage())},
                  {"metadata_unchecked", progress.metadata_unchecked()},
                  {"stripes_left", progress.stripes_left()}});
  if (progress.has_code_change()) {
    const pb::JobOrder& order = progress.order();
    const pb::CodeChange& change = progress.code_change();
    job.update({{"pool", order.pool()},
                {"code", fmt::format("{}+{}", order.data_shards(), order.parity_shards())},
                {"former_code",
                 fmt::format("{}+{}", change.former_data_shards(), change.former_parity_shards())},
                {"raw_bytes_before", change.raw_bytes_before()},
                {"raw_bytes_after", change.raw_bytes_after()}});
  }
  return Dump(job);
}

}  // namespace evenfs::tools
