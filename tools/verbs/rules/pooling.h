// What the `pool` verbs have in common.
#pragma once

#include "proto/rules.pb.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// Prints the pools as they are now.
absl::StatusOr<ExitCode> ShowPools(const AdminFlags& admin);

// With no pool, it unbinds.
absl::StatusOr<ExitCode> BindDirectory(AdminFlags admin, const std::string& path,
                                       const std::optional<std::string>& pool);

}  // namespace evenfs::tools
