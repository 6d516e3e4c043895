// What the `pool` verbs have in common.
#pragma once

#include "proto/rules.pb.h"
#include "tools/flags/admin_flags.h"

namespace evenfs::tools {

// Prints the pools as they are now.
absl::StatusOr<ExitCode> ShowPools(const AdminFlags& admin);

// Binds the directory to `pool`, or unbinds it if `pool` is nullopt.
absl::StatusOr<ExitCode> BindDirectory(AdminFlags admin, const std::string& path,
                                       const std::optional<std::string>& pool);

}  // namespace evenfs::tools
