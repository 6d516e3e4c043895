// Converts between inodes and paths.
#pragma once

#include <optional>
#include <string>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Returns the directory and name of the first entry that leads to the inode, if there is one.
absl::StatusOr<std::optional<std::pair<InodeId, std::string>>> FirstEntryOf(const Reader& reader,
                                                                            InodeId inode);

// Resolves a path from the volume's root. Symbolic links are not followed.
absl::StatusOr<InodeId> FindPath(const Reader& reader, const std::string& path,
                                 std::string_view kind = "file or directory");
absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const std::string& path);

absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const pb::Subject& subject);

// Returns the name of the snapshot whose root this is, "(unfinished)" for the root of a detached
// tree, and otherwise nullopt.
absl::StatusOr<std::optional<std::string>> NameInSnapshotDirectory(const Reader& reader,
                                                                   InodeId root);

// Returns one of the inode's paths in the volume, or "inode N" if it has none.
std::string PathOf(const Reader& reader, InodeId inode);

}  // namespace evenfs::server
