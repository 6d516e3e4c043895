#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// The stored tree with some changes to its names that are being considered.
class DraftTree {
 public:
  using Place = std::pair<InodeId, std::string>;

  explicit DraftTree(const Reader& stored) : stored_(stored) {}

  // Its counts and parent follow the draft. Null if there is no such inode.
  absl::StatusOr<pb::Attributes*> Find(InodeId id);
  // Adds an inode that has no name and no entries yet.
  void Add(pb::Attributes attributes);

  absl::StatusOr<InodeId> At(const Place& place);
  absl::Status Set(const Place& place, InodeId id);

  // The first of the names that the inode has in the store.
  absl::StatusOr<std::optional<Place>> StoredPlace(InodeId id) const;
  absl::StatusOr<bool> IsWithin(InodeId inner, InodeId directory);

  void ListChanges(pb::CommitRequest& request) const;

 private:
  absl::Status Count(InodeId directory, InodeId id, int sign);

  const Reader& stored_;
  std::map<InodeId, std::optional<pb::Attributes>> inodes_;
  std::map<Place, std::pair<InodeId, InodeId>> entries_;  // As stored, and as drafted.
};

}  // namespace evenfs::server
