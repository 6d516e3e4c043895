// Reads snapshots, and presents the directory in which mounts see them.
#pragma once

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Whether the snapshot was taken of the scope's directory, or of one that was then below it.
bool IsVisible(const pb::Snapshot& snapshot, Scope scope);

absl::StatusOr<pb::Snapshot> FindSnapshot(const Reader& reader, std::string_view name);
// Returns the record without the fields that only the server needs.
pb::Snapshot ShownPartOf(pb::Snapshot snapshot);
absl::Status NoSuchSnapshot(std::string_view name);
absl::StatusOr<std::vector<pb::Schedule>> ReadSchedules(const Reader& reader);

// The directory's generation is the last commit that added, changed or deleted a snapshot.
absl::StatusOr<pb::Attributes> DescribeSnapshotDirectory(const Reader& reader, Scope scope);
absl::Status ListSnapshotDirectory(const Reader& reader, Scope scope,
                                   const pb::ListDirectoryRequest& request, pb::Listing& listing);

// Fails for a directory in a snapshot that has been deleted, because some of its entries may
// already be gone.
absl::Status CheckNotDeleted(const Reader& reader, InodeId directory);
absl::Status CheckNotInSnapshot(const pb::InodeRecord& directory);

}  // namespace evenfs::server
