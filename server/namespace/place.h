#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/ids.h"
#include "proto/admin.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A pb::Place, as one state of the store has it.
struct FoundPlace {
  std::string path() const;
  bool exists() const { return inodes.size() > names.size(); }
  // The place must exist.
  InodeId inode() const { return inodes.back(); }

  std::vector<std::string> names;  // From the volume's root.
  std::vector<InodeId> inodes;     // The root, and then one for each name, as far as they exist.
};

// Fails with PermissionDenied if the place lies outside the scope. Symbolic links are not followed.
absl::StatusOr<FoundPlace> FindPlace(const Reader& reader, Scope scope, const pb::Place& place);
// Returns the record of what is there, and fails with NotFound if nothing is.
absl::StatusOr<pb::InodeRecord> RequireInode(const Reader& reader, const FoundPlace& place);
// Returns kNoInode if the names lead nowhere.
absl::StatusOr<InodeId> FollowNames(const Reader& reader, InodeId directory,
                                    std::span<const std::string> names);

}  // namespace evenfs::server
