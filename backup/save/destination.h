#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "backup/observer.h"
#include "backup/stored_tree.h"
#include "proto/backup.pb.h"
#include "proto/snapshots.pb.h"

namespace evenfs::backup {

// The directory that a backup writes into. The backup has its turn there until the client ends.
class Destination {
 public:
  // Makes the directory if it is missing, and waits until no other backup is writing into it.
  static absl::StatusOr<Destination> Claim(client::Client& client, const Location& location,
                                           Observer& observer);

  InodeId id() const { return id_; }
  // It shows all that earlier backups have written.
  const StoredTree& tree() const { return tree_; }

  // Until Finish has succeeded for the same names, a snapshot that holds any of those entries is
  // marked as incomplete.
  absl::Status Begin(const std::vector<std::string>& names) const { return Mark(names, false); }
  // Does as the method of TreeWriter, but needs no lease if there are none.
  absl::Status RemovePartialFiles() const;
  absl::Status Finish(const std::vector<std::string>& names) const { return Mark(names, true); }

  // Commits everything. Returns false if any commit since the last call was merged with the changes
  // of a mount, as after a lease expiry. The directory may then differ from what was written, and
  // tree() shows what it has.
  absl::StatusOr<bool> Commit();

  // Takes the snapshot, if there is a request for one. Returns once all that the backup has done
  // would survive the loss of the metadata disk.
  absl::StatusOr<std::optional<pb::Snapshot>> Seal(
      std::optional<pb::CreateSnapshotRequest> request) const;

 private:
  Destination(StoredTree tree, InodeId id)
      : tree_(std::move(tree)), id_(id), merges_(tree_.client().committed().times_forgotten()) {}

  pb::MarkBackupRequest MakeMark(const std::vector<std::string>& names, bool finished) const;
  absl::Status Mark(const std::vector<std::string>& names, bool finished) const;

  StoredTree tree_;
  InodeId id_;
  uint64_t merges_;  // Each merge makes the client forget what it has cached.
};

// Fails if a backup cannot write there. Returns nullopt if it does not exist yet.
absl::StatusOr<std::optional<Inode>> FindDestination(const StoredTree& tree,
                                                     const Location& location);

// Returns a name that begins with the time in UTC, and has the host's name and random digits.
std::string MakeSnapshotName();

}  // namespace evenfs::backup
