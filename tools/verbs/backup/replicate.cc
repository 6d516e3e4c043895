#include "backup/replicate/replicate.h"

#include <spdlog/spdlog.h>

#include <iostream>

#include "absl/strings/str_replace.h"
#include "common/base/clock.h"
#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "tools/flags/subject.h"
#include "tools/run/process.h"
#include "tools/verbs/backup/connection.h"
#include "tools/verbs/backup/run_reporter.h"
#include "tools/verbs/backup/stop_watchdog.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct ReplicateFlags {
  std::string from;
  std::optional<std::string> to;
  ConnectionFlags source;
  ConnectionFlags target;
  std::optional<std::string> every;
  std::optional<std::string> expect;
  std::optional<std::string> min_keep;
  bool prune = false;
  bool snapshots_only = false;
  bool live = false;
  bool forget = false;
};

absl::StatusOr<absl::Duration> ParseTimeFlag(const std::string& flag, const std::string& text,
                                             absl::Duration least) {
  absl::StatusOr<absl::Duration> time = ParseDuration(text);
  RETURN_IF_ERROR(Annotate(time.status(), flag));
  if (*time >= least && *time <= kCentury) return time;
  return Error(Code::kInvalidArgument, "{} must be from {} to 100 years", flag,
               HumanDuration(least));
}

absl::StatusOr<backup::ReplicationPlan> ParseReplicationPlan(const ReplicateFlags& flags,
                                                             std::optional<absl::Duration> every) {
  backup::ReplicationPlan plan{.prune = flags.prune};
  const bool is_outward = flags.snapshots_only || flags.prune || every || flags.expect;
  if (flags.live && is_outward)
    return absl::InvalidArgumentError(
        "--live goes with none of --snapshots-only, --prune, --every and --expect");
  if (flags.live) plan.way = pb::BeginReplicationRequest::BACK;
  if (is_outward) plan.way = pb::BeginReplicationRequest::OUT;
  ASSIGN_OR_RETURN(plan.min_keep, ParseTimeFlag("--min-keep", flags.min_keep.value_or("7d"),
                                                absl::ZeroDuration()));
  if (every)
    plan.expect = std::max(2 * *every + std::min(*every, absl::Hours(1)), absl::Minutes(1));
  if (flags.expect) {
    ASSIGN_OR_RETURN(plan.expect, Normalize(*flags.expect) == "never"
                                      ? absl::ZeroDuration()
                                      : ParseTimeFlag("--expect", *flags.expect, absl::Seconds(1)));
  }
  return plan;
}

// The source's key may also be in the target's key file, so that one flag serves for both.
absl::StatusOr<Link> ReachSource(const ReplicateFlags& flags) {
  ConnectionFlags source = flags.source;
  source.bandwidth_limit = flags.target.bandwidth_limit;
  source.timeout = flags.target.timeout;
  if (flags.target.admin.security.insecure() && !source.admin.security.has_token_file())
    source.admin.security.SetInsecure();
  const ConnectionUse use{.may_lack_key = true};
  absl::StatusOr<Link> link = Reach(flags.from, source, use);
  if (link.ok() && link->server->lacks_key() && flags.target.key.path) {
    source.key = flags.target.key;
    if (absl::StatusOr<Link> unlocked = Reach(flags.from, source, use); unlocked.ok())
      return unlocked;
  }
  if (link.ok()) return link;
  const std::string reason =
      absl::StrReplaceAll(link.status().message(), {{"--server", "--from-server"},
                                                    {"--token-file", "--from-token-file"},
                                                    {"--key-file", "--from-key-file"},
                                                    {" or set EVENFS_TOKEN", ""},
                                                    {" or EVENFS_TOKEN", ""}});
  return Error(link.status().code(), "the source: {}", reason);
}

void ShowReplicated(const backup::Replicated& done, uint64_t received_bytes,
                    const RunReporter& reporter, bool as_json) {
  if (as_json) {
    Json json = {{"copied", TextArray(done.copied)},
                 {"present_snapshots", done.present},
                 {"unwanted_snapshots", done.unwanted},
                 {"pending_snapshots", done.pending},
                 {"transferred_bytes", received_bytes},
                 {"pruned", TextArray(done.pruning.pruned())},
                 {"kept_locked", done.pruning.locked()},
                 {"kept_new", done.pruning.too_new()},
                 {"healed", done.has_healed},
                 {"live_directories", TextArray(done.live.directories())},
                 {"policies", done.live.policies()}};
    reporter.AddTo(json);
    std::cout << Dump(json) << std::flush;
    return;
  }
  std::cout << fmt::format("Copied {} with {}, in {}. The target had {} already.\n",
                           CountOf(done.copied.size(), "snapshot"), FormatSize(received_bytes),
                           HumanDuration(reporter.elapsed()), done.present);
  if (done.unwanted > 0)
    std::cout << fmt::format("Left out {} that its policy would not keep.\n", done.unwanted);
  if (done.pending > 0)
    std::cout << fmt::format("{} could not be copied.\n", CountOf(done.pending, "snapshot"));
  if (const auto& pruning = done.pruning; pruning.ByteSizeLong() > 0 && pruning.refusal().empty()) {
    std::cout << fmt::format(
        "Pruned {} that the source no longer has. Of such, {} stay for a lock, and {} for "
        "--min-keep.\n",
        CountOf(pruning.pruned_size(), "snapshot"), pruning.locked(), pruning.too_new());
  }
  if (done.has_healed) std::cout << "The target's unreadable data has been healed.\n";
  for (const std::string& directory : done.live.directories())
    std::cout << PrintableLine("Filled " + directory + " from its latest snapshot.");
  if (done.live.policies() > 0)
    std::cout << fmt::format("Set {} of the source's policies.\n", done.live.policies());
  std::cout << std::flush;
}

absl::StatusOr<ExitCode> ReplicateOnce(const ReplicateFlags& flags, const std::string& to,
                                       backup::ReplicationPlan plan) {
  ConnectionFlags target_flags = flags.target;
  absl::StatusOr<Link> target =
      Reach(to, target_flags, {.may_lack_key = true, .prefers_own_token = true});
  RETURN_IF_ERROR(Annotate(target.status(), "the target"));
  plan.to = PlaceOf(target->location);
  absl::StatusOr<Link> source = ReachSource(flags);
  if (source.ok()) {
    if (source->server->volume().id() == target->server->volume().id())
      return absl::FailedPreconditionError(
          "FROM and TO are in the same volume; make another volume for the copy, or use 'evenfs "
          "snapshot restore'");
    if (absl::Status keys = backup::Route::CheckKeys(*source->server, *target->server); !keys.ok())
      source = keys;
  }
  if (!source.ok()) {
    backup::ReportFailureToBegin(*target->server, plan.to, source.status());
    return source.status();
  }
  if (source->server->volume().encrypted() && !target->server->volume().encrypted())
    spdlog::warn("the target is not encrypted, so the copy can be read without the key");
  plan.from = PlaceOf(source->location);
  plan.source_label = source->server->addresses()[0].ToString();
  // The limit applies to the far end alone. At the near end, parity would count against it.
  const bool pushes = source->is_in_mount && !target->is_in_mount;
  if (!pushes) source->server->nodes().downlink().SetLimit(source->options.bytes_per_second);
  if (!pushes) target->options.bytes_per_second = 0;
  target->options.repack = false;
  const auto client = client::Client::StartInMemory(std::move(target->server), "evenfs replicate",
                                                    target->options, IsStopPending);
  RETURN_IF_ERROR(Annotate(client.status(), "the target"));
  backup::Route route({*source->server, (*client)->server(), (*client)->session(), pushes},
                      (*client)->MakeDeadline(IsStopPending));

  RunReporter reporter("The replication");
  const absl::StatusOr<backup::Replicated> done = Replicate(route, plan, reporter.observer());
  reporter.Stop();
  if (absl::IsCancelled(done.status()))
    return absl::CancelledError("interrupted; the same command goes on where this one stopped");
  RETURN_IF_ERROR(done.status());
  ShowReplicated(*done, route.received_bytes(), reporter, flags.target.admin.json);
  return reporter.exit_code();
}

// Only a mistake on the command line ends the service. The target's status shows other failures.
absl::StatusOr<ExitCode> KeepReplicating(const ReplicateFlags& flags, const std::string& to,
                                         const backup::ReplicationPlan& plan,
                                         absl::Duration every) {
  constexpr absl::Duration kRetryInterval = absl::Minutes(1);
  TellSystemdReady();
  for (bool is_first = true; !IsStopPending(); is_first = false) {
    const absl::Time began = MonotonicNow();
    absl::Status status = ReplicateOnce(flags, to, plan).status();
    if (is_first && absl::IsInvalidArgument(status)) return status;
    if (!IsStopPending()) LogIfError(status, "the replication has failed, and will be tried again");
    const absl::Duration pause =
        status.ok() ? began + every - MonotonicNow() : std::min(every, kRetryInterval);
    if (!Deadline(absl::InfiniteDuration(), IsStopPending).Pause(pause).ok()) break;
  }
  return ExitCode::kDone;
}

absl::StatusOr<ExitCode> ForgetCopy(ReplicateFlags& flags) {
  if (flags.to) return absl::InvalidArgumentError("--forget takes only the target's directory");
  pb::ForgetReplicationRequest request;
  ASSIGN_OR_RETURN(*request.mutable_directory(), FindPlace(flags.from, flags.target.admin));
  RETURN_IF_ERROR(flags.target.admin.Ask(request, absl::InfiniteDuration()).status());
  std::cout << (flags.target.admin.json
                    ? Dump({{"forgotten", Printable(flags.from)}})
                    : PrintableLine("The copy in " + flags.from +
                                    " is no longer watched. Its snapshots stay."));
  return ExitCode::kDone;
}

absl::StatusOr<ExitCode> RunReplicate(ReplicateFlags& flags) {
  if (flags.forget) return ForgetCopy(flags);
  if (!flags.to)
    return absl::InvalidArgumentError("give FROM and TO; see 'evenfs replicate --help'");
  std::optional<absl::Duration> every;
  if (flags.every) {
    ASSIGN_OR_RETURN(every, ParseTimeFlag("--every", *flags.every, absl::Seconds(1)));
  }
  ASSIGN_OR_RETURN(const backup::ReplicationPlan plan, ParseReplicationPlan(flags, every));
  const StopWatchdog watchdog;
  return every ? KeepReplicating(flags, *flags.to, plan, *every)
               : ReplicateOnce(flags, *flags.to, plan);
}

}  // namespace

void AddReplicate(const Command& parent) {
  const Command command = parent.Verb(
      "replicate", "Copy the snapshots of a directory to another volume",
      "The snapshots of FROM, and of the directories below it, appear under TO. Only what the "
      "target\n"
      "lacks is sent, and a run goes on where an interrupted one stopped. If FROM is itself such "
      "a\n"
      "copy, this is the way back, and TO also gets live directories and policies.\n"
      "Each path lies in a mounted volume, or starts at the root of the volume that --from-server "
      "or\n"
      "--server names. The target needs an admin's token, and the source one that is not "
      "confined.\n"
      "With exit status 3, some snapshots were not copied, and are named.\n\nExample:\n"
      "  evenfs replicate / /mnt/copy --from-server office:7400 --from-token-file pull.token");
  auto flags = std::make_shared<ReplicateFlags>();
  command.Required("FROM", "", flags->from, "A directory of the source");
  command.Optional("TO", "", flags->to,
                   "A directory of the target, which is made if it is missing");
  command.Optional("--from-server", "ADDR,...", flags->source.admin.server,
                   "The source's metadata server");
  flags->source.admin.security.AddForSource(command);
  command.Optional("--from-key-file", "FILE", flags->source.key.path,
                   "The source's key, unless the target has the same");
  command.Optional("--every", "TIME", flags->every, "Keep running, and copy this often");
  command.Optional("--expect", "TIME", flags->expect,
                   "How far behind the copy may get before it is overdue\n(default with --every: a "
                   "little over twice that)");
  command.Flag("--prune", flags->prune, "Delete the snapshots that the source no longer has");
  command.Optional("--min-keep", "TIME", flags->min_keep,
                   "How long nothing prunes a snapshot that has arrived (default 7d)");
  command.Flag("--snapshots-only", flags->snapshots_only,
               "Make no live directories, even if FROM is a copy");
  command.Flag("--live", flags->live,
               "Make live directories and policies, even if FROM is no copy");
  command.Flag("--forget", flags->forget, "With only TO: stop watching that copy");
  flags->target.AddTo(command);
  command.OnRun([flags] { return RunReplicate(*flags); });
}

}  // namespace evenfs::tools
