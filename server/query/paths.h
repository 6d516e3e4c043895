// From an inode back to its names.
#pragma once

#include <optional>
#include <string>

#include "common/base/ids.h"
#include "server/store/reader.h"

namespace evenfs::server {

// A directory that names the inode, and the name.
absl::StatusOr<std::optional<std::pair<InodeId, std::string>>> FirstPlaceOf(const Reader& reader,
                                                                            InodeId inode);

// One of the inode's paths in the volume, or else its number.
std::string PathOf(const Reader& reader, InodeId inode);

}  // namespace evenfs::server
