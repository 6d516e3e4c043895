#include <iostream>

#include "absl/strings/str_replace.h"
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
  bool same_disk = false;
  JobFlags job;
};

void TellStep(const AdminFlags& admin, const std::string& text) {
  if (!admin.json) std::cout << PrintableLine(text) << std::flush;
}

absl::StatusOr<pb::JobProgress> RunNodeJob(const AdminFlags& admin, pb::JobKind kind,
                                           const std::string& node = "", bool dry_run = false) {
  pb::RunJobRequest request;
  pb::JobOrder& order = *request.mutable_order() = MakeOrder(kind);
  order.set_node(node);
  order.set_dry_run(dry_run);
  absl::StatusOr<pb::JobProgress> progress = AwaitJob(admin, request);
  if (progress.ok()) return progress;
  const std::string remedy = fmt::format("run 'evenfs node remove {} --force'", node);
  return absl::Status(progress.status().code(),
                      absl::StrReplaceAll(progress.status().message(), {{"add --force", remedy}}));
}

absl::StatusOr<std::optional<pb::NodeStatus>> FindMember(const AdminFlags& admin,
                                                         const std::string& name) {
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus());
  for (const pb::NodeStatus& node : status.nodes()) {
    if (Normalize(node.record().description().name()) == Normalize(name)) return node;
  }
  return std::nullopt;
}

// Gives the new node the pool and the domain of the old one, and has that one's shards moved.
absl::Status TakeOver(const AdminFlags& admin, const pb::NodeStatus& old,
                      const pb::AddDriveResponse& added) {
  const std::string& name = old.record().description().name();
  ASSIGN_OR_RETURN(const auto successor, FindMember(admin, added.node()));
  // A node that was there before has a place of its own, unless it is still empty.
  if (added.outcome() == pb::AddDriveResponse::ADDED ||
      (successor && successor->record().shard_bytes() == 0 &&
       successor->record().description().domain().empty())) {
    pb::SetNodeRequest request;
    request.set_node(added.node());
    request.set_pool(old.pool().name());
    request.set_domain(old.record().description().domain());
    RETURN_IF_ERROR(admin.SetNode(request));
  }
  if (old.up()) {
    TellStep(admin, fmt::format("Moving the data off {}.", name));
    RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_DRAIN, name).status());
  }
  RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_REMOVE, name).status());
  TellStep(admin, fmt::format("{} is removed, and its drive can be taken out.", name));
  return absl::OkStatus();
}

absl::StatusOr<pb::AddDriveResponse> AskToAdd(const NodeAddFlags& flags, const Path& directory,
                                              const std::string& replaces) {
  pb::AddDriveRequest request;
  request.set_host(HostName());
  request.set_directory(directory);
  request.set_replaces(replaces);
  request.set_may_share_disk(flags.same_disk);
  absl::StatusOr<pb::AddDriveResponse> response = flags.job.admin.Ask(request, absl::Minutes(5));
  if (!absl::IsUnimplemented(response.status())) return response;
  return absl::UnimplementedError(
      "the running evenfs is too old to add a drive; restart it with --add-disk DIR");
}

// Adds the drive, and sets `replaced` to the name of the node whose place it has taken, if any.
absl::StatusOr<pb::AddDriveResponse> AddDrive(const NodeAddFlags& flags, std::string& replaced) {
  const AdminFlags& admin = flags.job.admin;
  ASSIGN_OR_RETURN(const Path directory, fuse::ResolveMountPoint(flags.directory));
  ASSIGN_OR_RETURN(std::optional<pb::NodeStatus> old,
                   flags.replace ? FindMember(admin, *flags.replace) : std::nullopt);
  replaced = old ? old->record().description().name() : Printable(flags.replace.value_or(""));
  // This fails unless the node has been removed already, as by an interrupted run.
  if (flags.replace && !old)
    RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_REMOVE, replaced, /*dry_run=*/true).status());
  ASSIGN_OR_RETURN(pb::AddDriveResponse added, AskToAdd(flags, directory, replaced));
  if (added.outcome() == pb::AddDriveResponse::IS_MEMBER && replaced == added.node()) {
    return Error(Code::kInvalidArgument, "{} is {} itself; give the directory of the new drive",
                 directory.string(), added.node());
  }
  if (added.outcome() == pb::AddDriveResponse::REPLACES) {
    if (flags.replace && replaced != added.node())
      return Error(Code::kInvalidArgument,
                   "{} used to hold {}; leave --replace out to replace that", directory.string(),
                   added.node());
    replaced = added.node();
    old.reset();
    RETURN_IF_ERROR(RunNodeJob(admin, pb::JOB_KIND_REMOVE, replaced).status());
    TellStep(admin,
             fmt::format("{} no longer holds {}, which is removed.", directory.string(), replaced));
    ASSIGN_OR_RETURN(added, AskToAdd(flags, directory, replaced));
  }
  TellStep(admin, fmt::format("{} is {}{}.", directory.string(), added.node(),
                              added.outcome() == pb::AddDriveResponse::ADDED
                                  ? " now"
                                  : ", which is in the volume already"));
  if (old) RETURN_IF_ERROR(TakeOver(admin, *old, added));
  return added;
}

absl::StatusOr<ExitCode> RunNodeAdd(const NodeAddFlags& flags) {
  const AdminFlags& admin = flags.job.admin;
  std::string replaced;
  ASSIGN_OR_RETURN(const pb::AddDriveResponse added, AddDrive(flags, replaced));
  ASSIGN_OR_RETURN(const pb::JobProgress repair,
                   replaced.empty() ? pb::JobProgress() : RunNodeJob(admin, pb::JOB_KIND_REPAIR));
  ASSIGN_OR_RETURN(const pb::GetStatusResponse status, admin.GetStatus());
  if (admin.json) {
    Json json = Json::parse(NodesJson(status));
    json.update({{"node", added.node()},
                 {"added", added.outcome() == pb::AddDriveResponse::ADDED},
                 {"replaced", replaced.empty() ? Json() : Json(replaced)}});
    std::cout << Dump(json);
  } else if (repair.done_bytes() + repair.stripes_left() > 0) {
    std::cout << JobText(repair);
  }
  if (!status.health().warning().empty())
    TellStep(admin, "Warning: " + status.health().warning() + ".");
  for (const std::string& suggestion : SuggestionsOf(status))
    TellStep(admin, "Tip: " + suggestion + ".");
  return replaced.empty() ? ExitCode::kDone : ExitCodeAfterRepair(flags.job, repair);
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
  command.Flag("--same-disk", flags->same_disk, "Add it even if another node is on the same disk");
  command.OnRun([flags] { return RunNodeAdd(*flags); });
}

}  // namespace evenfs::tools
