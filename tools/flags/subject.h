#pragma once

#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// Turns a path into the subject of a request, and updates `admin` to find the path's volume. If the
// path is in a mounted volume, the mount first commits everything that it has accepted. With
// --server or EVENFS_SERVER, any other path is taken to start at that volume's root.
absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin);

// The paragraph of --help that explains PATH.
extern const std::string_view kSubjectHelp;

}  // namespace evenfs::tools
