#pragma once

#include "client/journal/set_aside.h"
#include "common/base/status.h"
#include "tools/cli/command.h"
#include "tools/flags/shared_flags.h"

namespace evenfs::tools {

// What the journal in a state directory holds.
struct JournalContents {
  Path state_directory;
  bool mounted = false;
  std::vector<Path> segments;  // The segments that are waiting to be committed.
  uint64_t bytes = 0;          // The total size of `segments`.
  std::vector<client::SetAside> set_aside;
};

// The flags of the `journal` verbs, which select a state directory and the output format.
struct StateFlags {
  void AddTo(const Command& command);
  absl::StatusOr<JournalContents> Read() const;

  std::string state;
  SecurityFlags security;
  bool json = false;
};

// Returns the files that the set-aside changes affect. Their paths come from the list that the
// mount saved, or else from the segments themselves.
absl::StatusOr<client::FilePaths> FilesOf(const JournalContents& journal,
                                          const client::SetAside& aside);

}  // namespace evenfs::tools
