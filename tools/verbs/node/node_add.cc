#include <iostream>

#include "common/text/text.h"
#include "tools/report/jobs.h"
#include "tools/report/status/json.h"
#include "tools/report/status/pools.h"
#include "tools/report/status/text.h"
#include "tools/run/ordering.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct NodeAddFlags {
  std::string directory;
  std::optional<std::string> replace;
  JobFlags job;
};

void TellStep(const AdminFlags& admin, const std::string& text) {
  if (!admin.json) std::cout << PrintableLine(text) << std::flush;
}

absl::StatusOr<pb::JobProgress> RunNodeJob(const AdminFlags& admin, pb::JobKind kind,
                                           const std::string& node = "") {
  pb::RunJobRequest request;
  *request.mutable_order() = MakeOrder(kind);
  request.mutable_order()->set_node(node);
  return AwaitJob(admin, request);
}

absl::StatusOr<pb::NodeStatus> FindReplaced(const AdminFlags& admin, const std::string& name) {
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus());
  for (const pb::NodeStatus& node : status.nodes()) {
    if (Normalize(node.record().description().name()) == Normalize(name)) return node;
  }
  return Error(Code::kNotFound, "no node is called '{}'; 'evenfs node list' shows their names",
               name);
}

// Gives the new node the place of the one that it replaces, and has that one's shards moved.
absl::Status TakeOver(const AdminFlags& admin, const pb::NodeStatus& old,
                      const std::string& added) {
  const pb::NodeDescription& description = old.record().description();
  pb::SetNodeRequest request;
  request.set_node(added);
  request.set_pool(old.pool().name());
  request.set_domain(description.domain());
  RETURN_IF_ERROR(admin.SetNode(request));
  if (old.up()) {
    TellStep(admin, fmt::format("Moving the data off {}.", description.name()));
    RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_DRAIN, description.name()).status());
  }
  RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_REMOVE, description.name()).status());
  TellStep(admin,
           fmt::format("{} is removed, and its drive can be taken out.", description.name()));
  return absl::OkStatus();
}

absl::StatusOr<pb::AddDriveResponse> AskToAdd(const AdminFlags& admin, const Path& directory) {
  pb::AddDriveRequest request;
  request.set_host(HostName());
  request.set_directory(directory);
  absl::StatusOr<pb::AddDriveResponse> response = admin.Ask(request, absl::Minutes(5));
  if (!absl::IsUnimplemented(response.status())) return response;
  return absl::UnimplementedError(
      "the running evenfs is too old to add a drive; restart it with --add-disk DIR");
}

absl::StatusOr<ExitCode> RunNodeAdd(const NodeAddFlags& flags) {
  const AdminFlags& admin = flags.job.admin;
  ASSIGN_OR_RETURN(const Path directory, fuse::ResolveMountPoint(flags.directory));
  std::optional<pb::NodeStatus> old;
  if (flags.replace) {
    ASSIGN_OR_RETURN(old, FindReplaced(admin, *flags.replace));
  }
  ASSIGN_OR_RETURN(pb::AddDriveResponse added, AskToAdd(admin, directory));
  if (old && old->record().description().name() == added.node() &&
      added.outcome() == pb::AddDriveResponse::IS_MEMBER) {
    return Error(Code::kInvalidArgument, "{} is {} itself; give the directory of the new drive",
                 directory.string(), added.node());
  }
  if (added.outcome() == pb::AddDriveResponse::REPLACES) {
    if (old && old->record().description().name() != added.node())
      return Error(Code::kInvalidArgument,
                   "{} used to hold {}; leave --replace out to replace that", directory.string(),
                   added.node());
    ASSIGN_OR_RETURN(old, FindReplaced(admin, added.node()));
    TellStep(admin, fmt::format("{} no longer holds {}, which is given up.", directory.string(),
                                added.node()));
    RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_REMOVE, added.node()).status());
    ASSIGN_OR_RETURN(added, AskToAdd(admin, directory));
  }
  const bool is_new = added.outcome() == pb::AddDriveResponse::ADDED;
  TellStep(admin, fmt::format("{} is {}{}.", directory.string(), added.node(),
                              is_new ? " now" : ", which is in the volume already"));
  if (old) RETURN_IF_ERROR(TakeOver(admin, *old, added.node()));
  ASSIGN_OR_RETURN(const pb::JobProgress repair,
                   old ? RunNodeJob(admin, pb::JOB_KIND_REPAIR) : pb::JobProgress());
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus());
  if (admin.json) {
    Json json = Json::parse(NodesJson(status));
    json.update({{"node", added.node()},
                 {"added", is_new},
                 {"replaced", old ? Json(old->record().description().name()) : Json()}});
    std::cout << Dump(json);
  } else if (repair.done_bytes() + repair.stripes_left() > 0) {
    std::cout << JobText(repair);
  }
  if (!status.health().warning().empty())
    TellStep(admin, "Warning: " + status.health().warning() + ".");
  for (const std::string& suggestion : SuggestionsOf(status))
    TellStep(admin, "Tip: " + suggestion + ".");
  return old ? ExitCodeAfterRepair(flags.job, repair) : ExitCode::kDone;
}

}  // namespace

void AddNodeAdd(const Command& parent) {
  const Command command = parent.Verb(
      "add", "Add or replace a drive of a volume that 'evenfs up' runs on this machine",
      fmt::format(
          "Mount the drive first. If DIR is where a dead drive used to be, that one is given up "
          "for\n"
          "good, and its data is rebuilt. Exits with 3 if a replacement leaves redundancy short.\n"
          "{}\nExamples:\n  evenfs node add /srv/d\n  evenfs node add /srv/e --replace node2",
          kVolumeLookupHelp));
  auto flags = std::make_shared<NodeAddFlags>();
  command.Required("DIR", "", flags->directory, "A directory on the new drive");
  flags->job.admin.AddTo(command);
  command.Optional("--replace", "NAME", flags->replace,
                   "Then move or rebuild that node's data, and remove it");
  command.OnRun([flags] { return RunNodeAdd(*flags); });
}

}  // namespace evenfs::tools
