// POSIX access control lists, in the form that the kernel gives them as extended attributes. The
// kernel validates and enforces them; keeping them in step with the mode is the file system's job.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace evenfs::fuse {

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

class Acl {
 public:
  // Refuses with EINVAL.
  static absl::StatusOr<Acl> Parse(std::string_view bytes);
  std::string Serialize() const;

  // Whether it says no more than a mode can.
  bool is_minimal() const { return entries_.size() == 3; }

  // The nine permission bits that stand for it. The group's are those of the mask, if it has one.
  uint32_t permissions() const;
  void SetPermissions(uint32_t permissions);

 private:
  struct Entry {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
  };

  // How far to the left the entry's bits lie in a mode, or -1.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace evenfs::fuse
