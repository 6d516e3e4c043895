// The extended attributes in which Linux keeps POSIX access control lists.
#pragma once

#include <string_view>

namespace evenfs {

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

}  // namespace evenfs
