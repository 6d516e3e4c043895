#pragma once

#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// Turns a path into the subject of a request, and updates `admin` to find the path's volume. If the
// path is in a mounted volume, the mount first commits everything that it has accepted. With
// --server or EVENFS_SERVER, any other path is taken to start at that volume's root.
absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin);

// The same for a path that need not exist.
absl::StatusOr<pb::Place> FindPlace(const std::string& path, AdminFlags& admin);

// Gives the paths at which the caller can read the files of snapshots: in the mount that `admin`
// leads to, or else from the volume's root.
class SnapshotPaths {
 public:
  explicit SnapshotPaths(const AdminFlags& admin);
  std::string Of(const std::string& snapshot, const std::string& path) const;

 private:
  Path root_ = "/";
};

// The paragraph of --help that explains PATH.
extern const std::string_view kSubjectHelp;

}  // namespace evenfs::tools
