#include <fstream>
#include <iostream>

#include "absl/strings/str_split.h"
#include "common/base/clock.h"
#include "common/text/quantities.h"
#include "tools/cli/progress_bar.h"
#include "tools/flags/shared_flags.h"
#include "tools/simulate/summary.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct SimulateFlags {
  std::vector<std::string> backups;
  server::VolumeFlags volume;
  SiteFlags site;
  std::optional<std::string> min_size;
  std::optional<std::string> svg;
  bool no_deltas = false;
  bool whole = false;
  bool json = false;
};

// Returns one set of volume options for each placement policy that is to be compared.
absl::StatusOr<std::vector<pb::VolumeOptions>> ParseCandidates(server::VolumeFlags flags) {
  const std::vector<std::string> policies =
      absl::StrSplit(flags.placement.value_or("baseline,edp,cedp,adaptive,hash"), ',');
  std::vector<pb::VolumeOptions> candidates;
  for (const std::string& policy : policies) {
    flags.placement = policy;
    ASSIGN_OR_RETURN(candidates.emplace_back(), server::ParseVolumeFlags(flags));
  }
  return candidates;
}

absl::Status ReadBackups(const SimulateFlags& flags, Corpus& corpus) {
  const ProgressBar bar("reading");
  const absl::Time start = MonotonicNow();
  for (const std::string& backup : flags.backups) {
    bar.Show(corpus.backups().size(), flags.backups.size(), MonotonicNow() - start);
    RETURN_IF_ERROR(corpus.Add(backup, flags.whole));
  }
  if (!corpus.frames().empty()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "there is nothing to place, for every file is empty or smaller than --min-size");
}

absl::StatusOr<ExitCode> RunSimulation(const SimulateFlags& flags) {
  if (flags.backups.empty())
    return absl::InvalidArgumentError("give at least one directory or tarball");
  ASSIGN_OR_RETURN(const std::vector<pb::VolumeOptions> candidates, ParseCandidates(flags.volume));
  ASSIGN_OR_RETURN(const Site site, Site::Parse(flags.site, candidates[0].data_shards() +
                                                                candidates[0].parity_shards()));
  const absl::StatusOr<uint64_t> min_bytes = ParseSize(flags.min_size.value_or("0"));
  RETURN_IF_ERROR(Annotate(min_bytes.status(), "--min-size"));
  ASSIGN_OR_RETURN(const Features features, server::ParseFeaturesFlag(flags.volume));
  Corpus corpus(candidates[0],
                {features.Has(kFramesFeature), features.Has(kDeltasFeature) && !flags.no_deltas},
                *min_bytes);
  RETURN_IF_ERROR(ReadBackups(flags, corpus));
  std::vector<Trial> trials;
  for (const pb::VolumeOptions& options : candidates) {
    ASSIGN_OR_RETURN(trials.emplace_back(), Simulate(corpus, site, options));
  }
  std::cout << (flags.json ? TrialsJson(corpus, site, trials) : TrialsText(corpus, site, trials));
  if (flags.svg && !(std::ofstream(*flags.svg) << GapsSvg(trials) << std::flush)) {
    return SystemError(errno, "cannot write " + *flags.svg);
  }
  return ExitCode::kDone;
}

}  // namespace

void AddSimulate(const Command& parent) {
  const Command command = parent.Verb(
      "simulate", "Compare the placement policies on your own data, without a volume",
      "It runs the server's placement over the backups in the order given, and predicts how long\n"
      "they take to read. --placement may list several policies here, and by default has all.\n"
      "A LIST is one value for all nodes, or one for each: 5x10Mbit,6x100Mbit,5x1Gbit. A value\n"
      "such as 1Mbit..120Mbit is drawn at random.");
  auto flags = std::make_shared<SimulateFlags>();
  command.Several("BACKUP", "", flags->backups, "Directories or tarballs");
  command.Optional("--nodes", "N", flags->site.nodes, "How many (default as listed, or K+M)");
  command.Optional("--links", "LIST", flags->site.links, "The nodes' bandwidths (default 100Mbit)");
  command.Optional("--capacities", "LIST", flags->site.capacities,
                   "The nodes' sizes (default equal)");
  command.Optional("--client", "RATE", flags->site.client,
                   "The reader's bandwidth (default 1Gbit)");
  AddVolumeFlags(command, flags->volume);
  AddNoDeltasFlag(command, flags->no_deltas);
  command.Optional("--min-size", "SIZE", flags->min_size, "Leave out files that are smaller");
  command.Flag("--whole", flags->whole, "Take each tarball as one file, and not as its members");
  command.Optional("--seed", "N", flags->site.seed, "For all that is random (default 1)");
  command.Optional("--svg", "FILE", flags->svg, "Draw the distribution of the gaps");
  command.Flag("--json", flags->json, "Answer in JSON");
  command.OnRun([flags] { return RunSimulation(*flags); });
}

}  // namespace evenfs::tools
