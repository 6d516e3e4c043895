#pragma once

#include <optional>

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// `.snapshots/by-date` has a directory for each source of a snapshot, under the same path as that
// has in the scope. In it is a symbolic link for each complete snapshot, named by its time in UTC,
// and one called "latest". Nothing is stored for any of this: an inode's number is a hash of its
// path. The directories have the permissions of the snapshots' guards.

// Returns nullopt if there is no such inode any more.
absl::StatusOr<std::optional<pb::Attributes>> DescribeByDate(const Reader& reader, Scope scope,
                                                             InodeId id);
absl::Status ListByDate(const Reader& reader, Scope scope, InodeId directory,
                        const std::string& from, pb::Listing& listing);

}  // namespace evenfs::server
