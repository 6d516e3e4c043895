#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/base/ids.h"
#include "proto/mount.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// A draft of the merged tree: the stored tree, with changes to its entries kept in memory.
class MergedTree {
 public:
  using Place = std::pair<InodeId, std::string>;

  explicit MergedTree(const Reader& stored) : stored_(stored) {}

  // Returns the inode's attributes, whose counts and parent reflect the draft. Returns null if
  // there is no such inode.
  absl::StatusOr<pb::Attributes*> Find(InodeId id);
  // Adds an inode that has no links and no entries yet.
  void Add(pb::Attributes attributes);

  absl::StatusOr<InodeId> At(const Place& place);
  absl::Status Set(const Place& place, InodeId id);

  // Returns the first entry that leads to the inode in the store, ignoring the draft.
  absl::StatusOr<std::optional<Place>> StoredPlace(InodeId id) const;
  absl::StatusOr<bool> IsWithin(InodeId inner, InodeId directory);

  void ListChanges(pb::CommitRequest& request) const;

 private:
  absl::StatusOr<pb::Attributes*> Require(InodeId id);

  const Reader& stored_;
  std::map<InodeId, std::optional<pb::Attributes>> inodes_;
  // The inode that each entry leads to in the store, and in the draft.
  std::map<Place, std::pair<InodeId, InodeId>> entries_;
};

}  // namespace evenfs::server
