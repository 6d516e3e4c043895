// From an inode back to its names.
#pragma once

#include <optional>
#include <string>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A directory that names the inode, and the name.
absl::StatusOr<std::optional<std::pair<InodeId, std::string>>> FirstPlaceOf(const Reader& reader,
                                                                            InodeId inode);

// By its path from the volume's root. Symbolic links are not followed.
absl::StatusOr<InodeId> FindPath(const Reader& reader, const std::string& path,
                                 std::string_view kind = "file or directory");
absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const std::string& path);

absl::StatusOr<pb::InodeRecord> FindDirectory(const Reader& reader, const pb::Subject& subject);

// For the root of a snapshot, or of a tree that is being built or taken down.
absl::StatusOr<std::optional<std::string>> NameOnShelf(const Reader& reader, InodeId root);

// One of the inode's paths in the volume, or else its number.
std::string PathOf(const Reader& reader, InodeId inode);

}  // namespace evenfs::server
