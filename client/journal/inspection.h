// Reads journal segments without a running mount or a server.
#pragma once

#include <span>

#include "client/journal/file_tracker.h"
#include "common/io/disk.h"

namespace evenfs::client {

// Returns the files that the segments change. Where the segments do not give a directory's path,
// its inode number takes the place of the path. Skips any segment that no longer exists.
absl::StatusOr<FilePaths> ListChangedFiles(std::span<const Path> segments);

struct ExtractedFile {
  Path path;
  bool whole = false;  // If false, the file has holes wherever the segments lack its data.
};

// Writes the data that the segments hold for `files` into the new directory `target`. An incomplete
// file gets ".partial" appended to its name.
absl::StatusOr<std::vector<ExtractedFile>> ExtractFiles(std::span<const Path> segments,
                                                        const FilePaths& files, const Path& target);

}  // namespace evenfs::client
