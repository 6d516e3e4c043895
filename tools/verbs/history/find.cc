#include <iostream>
#include <map>

#include "common/text/dates.h"
#include "common/text/patterns.h"
#include "common/text/quantities.h"
#include "proto/history.pb.h"
#include "tools/cli/table.h"
#include "tools/flags/subject.h"
#include "tools/report/json_list.h"
#include "tools/report/snapshots.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

namespace {

struct FindFlags {
  std::string pattern;
  AdminFlags admin;
};

// Turns the differences between snapshots into one result for each path, and prints those.
class FindResults {
 public:
  explicit FindResults(const AdminFlags& admin) : paths_(admin), as_json_(admin.json) {}

  void Add(const pb::FindNamesResponse& response) {
    if (response.begins_series()) EndSeries();
    if (response.has_snapshot()) snapshots_.push_back(response.snapshot());
    for (const pb::Difference& each : response.differences()) {
      Runs& runs = matches_[{each.path(), each.is_directory()}];
      if (each.kind() == pb::Difference::ADDED) {
        runs.emplace_back(snapshots_.size() - 1, SIZE_MAX);
      } else if (!runs.empty()) {
        runs.back().second = snapshots_.size() - 1;
      }
    }
  }

  void Finish() {
    EndSeries();
    if (as_json_) return json_.Finish({{"searched_snapshots", searched_}});
    std::cout << (rows_.size() > 1
                      ? FormatTable("llrl", rows_)
                      : fmt::format("Nothing matches in {}.\n", CountOf(searched_, "snapshot")));
  }

 private:
  // Ranges of the snapshots that have a path. Each is the index of the first, and of the one after.
  using Runs = std::vector<std::pair<size_t, size_t>>;

  void EndSeries() {
    for (const auto& [match, runs] : std::exchange(matches_, {})) {
      std::vector<const pb::SnapshotLabel*> having;
      for (const auto& [first, end] : runs) {
        for (size_t i = first; i < std::min(end, snapshots_.size()); ++i)
          having.push_back(&snapshots_[i]);
      }
      if (!having.empty()) Print(match.first, match.second, having);
    }
    searched_ += std::exchange(snapshots_, {}).size();
  }

  void Print(const std::string& within, bool is_directory,
             std::span<const pb::SnapshotLabel* const> having) {
    const std::string path = paths_.Of(having.back()->name(), within);
    if (!as_json_) {
      rows_.push_back({FormatDate(having.front()->seconds()), FormatDate(having.back()->seconds()),
                       std::to_string(having.size()), path + (is_directory ? "/" : "")});
      return;
    }
    Json names = Json::array();
    for (const pb::SnapshotLabel* snapshot : having) names.push_back(snapshot->name());
    json_.Add({{"path", Printable(path)},
               {"path_in_snapshot", Printable(within)},
               {"directory", is_directory},
               {"first", LabelJson(*having.front())},
               {"last", LabelJson(*having.back())},
               {"snapshots", names}});
  }

  const SnapshotPaths paths_;
  const bool as_json_;
  JsonListPrinter json_{"matches"};
  std::vector<std::vector<std::string>> rows_ = {
      {"FIRST BACKED UP", "LAST BACKED UP", "SNAPSHOTS", "COPY IT FROM"}};
  std::vector<pb::SnapshotLabel> snapshots_;
  std::map<std::pair<std::string, bool>, Runs> matches_;
  uint64_t searched_ = 0;
};

absl::StatusOr<ExitCode> RunFind(FindFlags& flags) {
  RETURN_IF_ERROR(Patterns().Add(flags.pattern));
  pb::FindNamesRequest request;
  request.set_pattern(flags.pattern);
  if (flags.admin.path) {
    ASSIGN_OR_RETURN(*request.mutable_within(),
                     FindPlace(std::string(*flags.admin.path), flags.admin));
  }
  FindResults results(flags.admin);
  RETURN_IF_ERROR(flags.admin.AskForStream(
      request, [&](const pb::FindNamesResponse& response) { results.Add(response); }));
  results.Finish();
  return ExitCode::kDone;
}

}  // namespace

void AddFind(const Command& parent) {
  const Command command = parent.Verb(
      "find", "Search all snapshots for files by name",
      fmt::format("With PATH, only what was in that directory is searched. PATTERN is written as "
                  "for 'backup --exclude'.\n{}\nExample:\n  evenfs find '*.kdbx' /mnt/backup/web",
                  kVolumeLookupHelp));
  auto flags = std::make_shared<FindFlags>();
  command.Required("PATTERN", "", flags->pattern, "A name or the end of a path, with wildcards");
  flags->admin.AddTo(command);
  command.OnRun([flags] { return RunFind(*flags); });
}

}  // namespace evenfs::tools
