// The snapshots, and the directory in which mounts see them.
#pragma once

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Whether it was taken of the scope's directory, or of one that lay in that.
bool IsVisible(const pb::Snapshot& snapshot, Scope scope);

// The oldest first.
absl::StatusOr<std::vector<pb::Snapshot>> ReadSnapshots(const Reader& reader, Scope scope = {});
absl::StatusOr<pb::Snapshot> FindSnapshot(const Reader& reader, std::string_view name);
absl::Status NoSuchSnapshot(std::string_view name);
absl::StatusOr<std::vector<pb::Schedule>> ReadSchedules(const Reader& reader);

// Its generation is the commit at which a snapshot last came or went.
absl::StatusOr<pb::Attributes> DescribeShelf(const Reader& reader, Scope scope);
absl::Status ListShelf(const Reader& reader, Scope scope, const std::string& from,
                       pb::Listing& listing);

// Fails for a frozen directory whose snapshot has been deleted, and which may have lost entries.
absl::Status CheckNotDeleted(const Reader& reader, InodeId directory);
absl::Status CheckNotFrozen(const pb::InodeRecord& directory);

}  // namespace evenfs::server
