#pragma once

#include <functional>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

struct FileSearch {
  // Whether the file is one of those that are sought. That must depend only on its content.
  std::function<absl::StatusOr<bool>(const pb::InodeRecord& file)> matches;
  // Is called after each call of `matches`, and ends the search by returning false.
  std::function<bool(InodeId file, bool matched)> visit;
};

// Searches all regular files, the live ones first and then those in snapshots. It passes over the
// tree blocks in which it has found nothing before, so its cost follows the distinct metadata and
// the number of matches.
absl::Status SearchFiles(const Reader& reader, const FileSearch& search);

// The same, for the files in a confined scope's directory and in the snapshots that it sees.
absl::Status SearchFilesOf(const Reader& reader, Scope scope, const FileSearch& search);

}  // namespace evenfs::server
