#include <array>
#include <iostream>

#include "common/base/ids.h"
#include "common/process/environment.h"
#include "common/text/volume_path.h"
#include "proto/history.pb.h"
#include "proto/snapshots.pb.h"
#include "tools/flags/subject.h"
#include "tools/report/json_list.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct DiffFlags {
  std::string before;
  std::string after;
  AdminFlags admin;
};

// A word that is neither a path in a mount nor one from the volume's root names a snapshot.
bool IsSnapshotName(const std::string& word) {
  std::error_code ignored;
  return !word.empty() && !word.starts_with('/') && !word.starts_with("./") &&
         !(std::filesystem::exists(word, ignored) && FindVolumeOf(word).ok());
}

// A relative path in a mount may be the name of a snapshot as well.
absl::Status CheckNotAmbiguous(const std::string& word, const AdminFlags& admin) {
  if (word.starts_with('/') || word.starts_with('.')) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto list, admin.Ask(pb::ListSnapshotsRequest(), absl::Minutes(1)));
  if (std::ranges::count(list.snapshots(), word.substr(0, word.find('/')), &pb::Snapshot::name) ==
      0)
    return absl::OkStatus();
  return Error(Code::kInvalidArgument,
               "{0} is both in a snapshot and in this directory; write ./{0}, or MOUNT/{1}/{0}",
               word, kSnapshotDirectoryName);
}

// Also makes `admin` lead to the volume, if either word is a path.
absl::StatusOr<pb::DiffRequest> MakeDiffRequest(DiffFlags& flags) {
  pb::DiffRequest request;
  std::optional<AdminFlags> found;
  for (const auto& [word, place] : {std::pair(&flags.before, request.mutable_before()),
                                    std::pair(&flags.after, request.mutable_after())}) {
    if (IsSnapshotName(*word)) {
      if (!word->starts_with(std::string(kSnapshotDirectoryName) + "/"))
        place->add_names(std::string(kSnapshotDirectoryName));
      for (const std::string& name : SplitPath(*word)) place->add_names(name);
      continue;
    }
    AdminFlags admin = flags.admin;
    ASSIGN_OR_RETURN(*place, FindPlace(*word, admin));
    RETURN_IF_ERROR(CheckNotAmbiguous(*word, admin));
    if (found && found->path && admin.path &&
        FindVolumeOf(*found->path).value_or(fuse::MountEntry()).servers !=
            FindVolumeOf(*admin.path).value_or(fuse::MountEntry()).servers)
      return absl::InvalidArgumentError("OLD and NEW lie in two volumes; they must be in one");
    if (found && found->path.has_value() != admin.path.has_value() && !flags.admin.server)
      return absl::InvalidArgumentError("only one of OLD and NEW lies in a mount; give --server");
    found = admin;
  }
  if (found) flags.admin = *found;
  if (found || flags.admin.server || !GetEnv("EVENFS_SERVER").empty()) return request;
  if (FindVolumeOf(".").ok()) flags.admin.path = ".";
  RETURN_IF_ERROR(
      Annotate(flags.admin.FindServers().status(),
               "to say which volume is meant, give a snapshot as MOUNT/.snapshots/NAME"));
  return request;
}

absl::StatusOr<ExitCode> RunDiff(DiffFlags& flags) {
  ASSIGN_OR_RETURN(const pb::DiffRequest request, MakeDiffRequest(flags));
  // All three are indexed by the kind.
  constexpr std::array kWords = {"changed", "added", "removed", "modified", "attributes"};
  constexpr std::string_view kSigns = "?+-MU";
  std::array<uint64_t, kWords.size()> counts{};
  JsonListPrinter json("changes");
  RETURN_IF_ERROR(flags.admin.AskForStream(request, [&](const pb::DiffResponse& response) {
    for (const pb::Difference& each : response.differences()) {
      const size_t kind = pb::Difference::Kind_IsValid(each.kind()) ? each.kind() : 0;
      const std::string path = Printable(each.path().empty() ? "." : each.path());
      ++counts.at(kind);
      if (!flags.admin.json) {
        std::cout << fmt::format("{} {}{}\n", kSigns[kind], path, each.is_directory() ? "/" : "");
        continue;
      }
      json.Add({{"change", kWords.at(kind)},
                {"path", path},
                {"directory", each.is_directory()},
                {"old_bytes", each.old_bytes()},
                {"new_bytes", each.new_bytes()}});
    }
  }));
  if (flags.admin.json) {
    Json totals;
    for (size_t kind = 1; kind < kWords.size(); ++kind) totals[kWords.at(kind)] = counts.at(kind);
    json.Finish(totals);
  } else {
    std::cout << fmt::format("{} added, {} removed, {} modified, {} with other attributes.\n",
                             counts[pb::Difference::ADDED], counts[pb::Difference::REMOVED],
                             counts[pb::Difference::MODIFIED], counts[pb::Difference::ATTRIBUTES]);
  }
  return ExitCode::kDone;
}

}  // namespace

void AddDiff(const Command& parent) {
  const Command command = parent.Verb(
      "diff", "Show what has changed between two snapshots, or since one",
      "Each of OLD and NEW is a snapshot's name, or a path in a mounted volume. With --server, it "
      "may\nalso be a path from the volume's root. The signs are + for added, - for removed, M "
      "for other\ncontent, and U for other attributes.\n\nExamples:\n  evenfs diff monday "
      "tuesday\n  evenfs diff monday/etc /mnt/backup/web/etc");
  auto flags = std::make_shared<DiffFlags>();
  command.Required("OLD", "", flags->before, "A snapshot, or a directory or file in one");
  command.Required("NEW", "", flags->after, "Another, or a live one");
  flags->admin.AddWithoutPath(command);
  command.OnRun([flags] { return RunDiff(*flags); });
}

}  // namespace evenfs::tools
