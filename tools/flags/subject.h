#pragma once

#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// Takes a path in a mounted volume, and has the mount commit all that it has accepted. With
// --server or EVENFS_SERVER, any other path is taken from that volume's root. `admin` then finds
// the volume.
absl::StatusOr<pb::Subject> FindSubject(const std::string& path, AdminFlags& admin);

// For --help.
extern const std::string_view kSubjectHelp;

}  // namespace evenfs::tools
