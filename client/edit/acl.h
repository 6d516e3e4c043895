// POSIX access control lists, in the form that the kernel gives them as extended attributes. The
// kernel validates and enforces them; keeping them in step with the mode is the file system's job.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "common/base/xattr_names.h"

namespace evenfs::client {

class Acl {
 public:
  // Fails with EINVAL if `bytes` is malformed.
  static absl::StatusOr<Acl> Parse(std::string_view bytes);
  std::string Serialize() const;

  // Whether the mode bits alone can express this ACL.
  bool is_minimal() const { return entries_.size() == 3; }

  // Returns the nine permission bits of the equivalent mode. The group bits come from the mask
  // entry, if there is one.
  uint32_t permissions() const;
  void SetPermissions(uint32_t permissions);

  struct User {
    uint32_t uid = 0;
    std::function<bool(uint32_t gid)> is_in_group;
  };
  // Returns the ACL that the mode alone expresses.
  static Acl OfMode(uint32_t mode);
  // Whether a user other than root may enter a directory that has this ACL, owner and group.
  bool LetsEnter(const User& user, uint32_t owner, uint32_t group) const;

 private:
  struct Entry {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
  };

  // Returns the shift of the entry's bits within a mode, or -1 if the mode does not include them.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace evenfs::client
