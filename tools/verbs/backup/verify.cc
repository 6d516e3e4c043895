#include "backup/verify/verify.h"

#include <cmath>
#include <iostream>
#include <set>

#include "absl/strings/numbers.h"
#include "common/base/limits.h"
#include "common/process/environment.h"
#include "common/text/quantities.h"
#include "common/text/volume_path.h"
#include "fuse/mount_table.h"
#include "tools/flags/subject.h"
#include "tools/verbs/backup/connection.h"
#include "tools/verbs/backup/run_reporter.h"
#include "tools/verbs/backup/stop_watchdog.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct VerifyFlags {
  std::optional<std::string> path;
  std::optional<std::string> sample;
  ConnectionFlags connection;
};

// Returns millionths, rounded up so that N runs of 100/N percent cover the whole, or 0 for all.
absl::StatusOr<uint32_t> ParseSample(const std::optional<std::string>& flag) {
  std::string text = Normalize(flag.value_or("100"));
  if (text.ends_with('%')) text.pop_back();
  double percent = 0;
  if (!absl::SimpleAtod(text, &percent) || !std::isfinite(percent) || percent < 0.001 ||
      percent > 100)
    return absl::InvalidArgumentError("--sample is a percentage from 0.001 to 100, like 5");
  return static_cast<uint32_t>(std::ceil(percent * kWholeSample / 100)) % kWholeSample;
}

absl::StatusOr<std::string> FindPathToVerify(const VerifyFlags& flags) {
  if (flags.path) return *flags.path;
  if (flags.connection.admin.server || !GetEnv("EVENFS_SERVER").empty()) return "/";
  ASSIGN_OR_RETURN(const fuse::MountEntry mount, FindOnlyVolume());
  return mount.mount_point.string();
}

// Returns what needs attention, a sentence for each kind.
std::vector<std::string> DescribeDamage(const backup::Verified& verified) {
  const pb::Verification& outcome = verified.outcome;
  std::vector<std::string> sentences;
  if (outcome.unreadable_chunks() > 0) {
    sentences.push_back(
        fmt::format("{} cannot be read. See 'evenfs status': unless nodes are down, back the files "
                    "up again, or replicate from a copy.",
                    CountOf(outcome.unreadable_chunks(), "chunk")));
  }
  if (outcome.damaged_stripes() > 0) {
    const std::string stripes = CountOf(outcome.damaged_stripes(), "stripe");
    sentences.push_back(
        outcome.unreadable_chunks() > 0
            ? fmt::format("Repair will mend what it can of the damage in {}.", stripes)
            : fmt::format("Parity made up for damage in {}, which repair will mend.", stripes));
  }
  if (verified.has_unmarked_damage)
    sentences.emplace_back(
        "Some damage is not marked for repair; run this again with an admin's token.");
  if (verified.foreign_chunks > 0) {
    sentences.push_back(fmt::format(
        "{} that others have stored went unchecked; that takes a token which is not confined.",
        CountOf(verified.foreign_chunks, "chunk")));
  }
  return sentences;
}

void ShowVerified(const backup::Verified& verified, const RunReporter& reporter, bool as_json) {
  std::set<std::string> snapshots;
  for (const std::string& path : verified.affected.paths()) {
    const std::vector<std::string> names = SplitPath(path);
    if (names.size() > 1 && names[0] == kSnapshotDirectoryName) snapshots.insert(names[1]);
  }
  const pb::Verification& outcome = verified.outcome;
  const std::vector<std::string> damage = DescribeDamage(verified);
  if (as_json) {
    std::cout << Dump({{"checked_chunks", outcome.chunks()},
                       {"checked_bytes", outcome.bytes()},
                       {"unreadable_chunks", outcome.unreadable_chunks()},
                       {"unchecked_chunks", verified.foreign_chunks},
                       {"damaged_stripes", outcome.damaged_stripes()},
                       {"files", TextArray(verified.affected.paths())},
                       {"more_files", verified.affected.more_paths()},
                       {"snapshots", TextArray(snapshots)},
                       {"findings", damage},
                       {"seconds", absl::ToDoubleSeconds(reporter.elapsed())}});
    return;
  }
  for (const std::string& path : verified.affected.paths())
    std::cout << PrintableLine("Unreadable: " + path);
  if (verified.affected.more_paths()) std::cout << "More files are affected than can be listed.\n";
  for (const std::string& name : snapshots)
    std::cout << PrintableLine("Affected snapshot: " + name);
  const char* const verdict =
      outcome.sample() == 0 ? " All can be restored." : " This sample has no damage.";
  std::cout << fmt::format("Checked {} with {}, in {}.{}\n", CountOf(outcome.chunks(), "chunk"),
                           FormatSize(outcome.bytes()), HumanDuration(reporter.elapsed()),
                           damage.empty() ? verdict : "");
  for (const std::string& sentence : damage) std::cout << sentence << "\n";
}

absl::StatusOr<ExitCode> RunVerify(VerifyFlags& flags) {
  backup::VerifyPlan plan;
  ASSIGN_OR_RETURN(plan.sample, ParseSample(flags.sample));
  ASSIGN_OR_RETURN(const std::string path, FindPathToVerify(flags));
  const StopWatchdog watchdog;
  ASSIGN_OR_RETURN(const Link link, Reach(path, flags.connection, {.prefers_own_token = true}));
  // In a mount, this also commits what has just been written.
  ASSIGN_OR_RETURN(plan.place, link.is_in_mount ? FindPlace(path, flags.connection.admin)
                                                : PlaceOf(link.location));
  plan.timeout = link.options.timeout;
  link.server->nodes().downlink().SetLimit(link.options.bytes_per_second);
  RunReporter reporter("The verification");
  const absl::StatusOr<backup::Verified> verified = Verify(*link.server, plan, reporter.observer());
  reporter.Stop();
  if (absl::IsUnimplemented(verified.status()))
    return absl::UnimplementedError("the server is too old for 'evenfs verify'; upgrade it");
  RETURN_IF_ERROR(verified.status());
  ShowVerified(*verified, reporter, flags.connection.admin.json);
  return DescribeDamage(*verified).empty() ? ExitCode::kDone : ExitCode::kDegraded;
}

}  // namespace

void AddVerify(const Command& parent) {
  const Command command =
      parent.Verb("verify", "Read backups back, and check them against their fingerprints",
                  fmt::format("It reads each distinct chunk once. A directory is checked with its "
                              "snapshots, and without PATH\n"
                              "the whole volume is. With exit status 3 it has found damage, and "
                              "lists the files.\n{}\nExample:\n"
                              "  evenfs verify /mnt/backup --sample 10",
                              kConnectionHelp));
  auto flags = std::make_shared<VerifyFlags>();
  command.Optional("PATH", "", flags->path, "A file, a directory or a snapshot");
  command.Optional("--sample", "PERCENT", flags->sample,
                   "Check this part; each run takes the next part");
  flags->connection.AddTo(command);
  command.OnRun([flags] { return RunVerify(*flags); });
}

}  // namespace evenfs::tools
