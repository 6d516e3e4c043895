#include "server/maintenance/health/problems.h"

#include <spdlog/fmt/fmt.h>

#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/nodes/space.h"

namespace evenfs::server {
namespace {

constexpr size_t kNamedNodes = 6;

pb::Problem MakeProblem(std::string summary, std::string remedy) {
  pb::Problem problem;
  problem.set_summary(std::move(summary));
  problem.set_remedy(std::move(remedy));
  return problem;
}

std::string AdviseOnFault(const pb::NodeStatus& node, bool is_embedded) {
  const std::string& name = node.record().description().name();
  switch (node.fault().kind()) {
    case pb::Fault::SHORTAGE:
      return fmt::format("raise the limit on open files of {}, or stop what is using them up",
                         name);
    case pb::Fault::UNREACHABLE:
      return fmt::format("check the firewall of {}, and its --listen and --advertise", name);
    default:
      if (is_embedded) {
        return fmt::format(
            "check the drive of {}; if it is dead, mount a new one there and run 'evenfs node add "
            "{}'",
            DriveOf(node.record()), node.record().description().directory());
      }
      return fmt::format(
          "check the drive of {}; if it is dead, run 'evenfs node remove {}' and add another",
          DriveOf(node.record()), name);
  }
}

std::optional<pb::Problem> FindProblem(const pb::NodeStatus& node,
                                       const pb::GetStatusResponse& status) {
  if (IsRetired(node.record())) return std::nullopt;
  const std::string who =
      fmt::format("{} ({})", node.record().description().name(), DriveOf(node.record()));
  if (node.has_fault())
    return MakeProblem(
        fmt::format("{} counts as down, because {}", who, node.fault().message()),
        AdviseOnFault(node, status.volume().embedded() && IsEmbedded(node.record())));
  if (!node.up()) return MakeProblem(who + " is down", "");
  if (node.unreachable_for_all_mounts()) {
    return MakeProblem(
        fmt::format("no mount can use {}: {}", who, node.unreachable_reason()),
        fmt::format(
            "check the firewalls between the mounts and {}, and its --listen and --advertise",
            node.record().description().name()));
  }
  if (status.redundancy().damaged_shards_by_node().contains(node.record().id()))
    return MakeProblem(who + " has damaged shards", "");
  if (!node.report().disk_full()) return std::nullopt;
  return MakeProblem(who + " cannot store anything, because its disk has no room left",
                     "make room on " + DriveOf(node.record()));
}

void AddStoreProblems(const pb::GetStatusResponse& status, std::vector<pb::Problem>& problems) {
  const pb::StoreStatus& store = status.store();
  const std::string place = fmt::format("{}:{}", store.host(), store.directory());
  const std::string rebuild =
      status.backup_current()
          ? fmt::format("stop the server, move {} aside, and run 'evenfs recover'",
                        store.directory())
          : fmt::format(
                "stop the server once the metadata backup is current, if it can be; then move {} "
                "aside, and run 'evenfs recover'",
                store.directory());
  if (store.fault().kind() == pb::Fault::SHORTAGE) {
    problems.push_back(MakeProblem(fmt::format("the server on {} is held up, because {}",
                                               store.host(), store.fault().message()),
                                   "raise its limit on open files, or stop what is using them up"));
  } else if (store.too_full_to_write()) {
    problems.push_back(MakeProblem(
        fmt::format("the metadata ({}) can only be read, because its disk is full", place),
        "make room on that disk"));
  } else if (store.has_fault()) {
    problems.push_back(MakeProblem(
        fmt::format("the metadata ({}) is at risk, because {}", place, store.fault().message()),
        "mend the metadata disk, and the server goes on by itself; if it is dead, " + rebuild));
  } else if (status.metadata_disk_full()) {
    problems.push_back(MakeProblem(
        fmt::format("nothing can be added to the metadata ({}), because its disk is full", place),
        "make room on that disk"));
  }
  if (!store.damage().empty()) {
    problems.push_back(
        MakeProblem(fmt::format("the metadata ({}) is damaged: {}", place, store.damage()),
                    "if 'evenfs scrub' still finds that damage, " + rebuild));
  }
}

void AddBackupProblems(const pb::GetStatusResponse& status, std::vector<pb::Problem>& problems) {
  if (status.redundancy().unreadable_backup_parts() > 0)
    problems.push_back(MakeProblem("the metadata backup on the nodes cannot be read", ""));
  if (status.backup_lag_seconds() <= kMaxBackupLagSeconds) return;
  const std::string meanwhile = "; until then, the latest changes are only on the metadata disk";
  problems.push_back(
      status.backup_problem().empty()
          ? MakeProblem("the metadata backup on the nodes is over a minute behind",
                        "wait for it, or look for a slow node" + meanwhile)
          : MakeProblem("the metadata backup cannot be written: " + status.backup_problem(),
                        "mend that" + meanwhile));
}

}  // namespace

std::string DriveOf(const pb::NodeRecord& node) {
  return fmt::format("{}:{}", node.description().host(), node.description().directory());
}

std::vector<pb::Problem> ListNodeProblems(const pb::GetStatusResponse& status) {
  std::vector<pb::Problem> problems;
  for (const pb::NodeStatus& node : status.nodes()) {
    if (auto problem = FindProblem(node, status)) problems.push_back(*std::move(problem));
  }
  if (const size_t count = problems.size(); count > kNamedNodes) {
    problems.resize(kNamedNodes);
    problems.push_back(
        MakeProblem(fmt::format("'evenfs node list' shows {} more", count - kNamedNodes), ""));
  }
  return problems;
}

std::vector<pb::Problem> ListOtherProblems(const pb::GetStatusResponse& status) {
  std::vector<pb::Problem> problems;
  AddStoreProblems(status, problems);
  AddBackupProblems(status, problems);
  if (const uint64_t crowded = status.redundancy().crowded_stripes(); crowded > 0) {
    problems.push_back(MakeProblem(
        fmt::format("{} {} in too few failure domains", CountOf(crowded, "stripe"),
                    crowded == 1 ? "lies" : "lie"),
        "see that every failure domain has nodes that are up and have room, and 'evenfs repair' "
        "spreads the stripes"));
  }
  if (status.counters().salvaged()) {
    problems.push_back(MakeProblem(
        "the metadata was salvaged, so some files may be missing, and no space is freed",
        "check the files, and then run 'evenfs fsck --confirm-salvage'"));
  }
  problems.insert(problems.end(), status.failover_problems().begin(),
                  status.failover_problems().end());
  return problems;
}

}  // namespace evenfs::server
