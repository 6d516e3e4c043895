#include "client/edit/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "common/base/status.h"
#include "common/io/envelope.h"

namespace evenfs::client {
namespace {

constexpr uint32_t kAclVersion = POSIX_ACL_XATTR_VERSION;

}  // namespace

absl::StatusOr<Acl> Acl::Parse(std::string_view bytes) {
  static_assert(sizeof(Entry) == sizeof(posix_acl_xattr_entry));
  if (!bytes.starts_with(BytesOf(kAclVersion))) return ErrnoError(EINVAL);
  Acl acl;
  for (bytes.remove_prefix(sizeof kAclVersion); bytes.size() >= sizeof(Entry);
       bytes.remove_prefix(sizeof(Entry))) {
    bytes.copy(WritableBytesOf(acl.entries_.emplace_back()).data(), sizeof(Entry));
  }
  if (!bytes.empty() || acl.entries_.size() < 3) return ErrnoError(EINVAL);
  return acl;
}

std::string Acl::Serialize() const {
  std::string bytes(BytesOf(kAclVersion));
  for (const Entry& entry : entries_) bytes += BytesOf(entry);
  return bytes;
}

int Acl::ShiftOf(const Entry& entry) const {
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == (is_minimal() ? ACL_GROUP_OBJ : ACL_MASK)) return 3;
  return entry.tag == ACL_OTHER ? 0 : -1;
}

uint32_t Acl::permissions() const {
  uint32_t bits = 0;
  for (const Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) bits |= (entry.permissions & 7U) << shift;
  }
  return bits;
}

void Acl::SetPermissions(uint32_t permissions) {
  for (Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) entry.permissions = permissions >> shift & 7;
  }
}

Acl Acl::OfMode(uint32_t mode) {
  Acl acl;
  acl.entries_ = {{.tag = ACL_USER_OBJ}, {.tag = ACL_GROUP_OBJ}, {.tag = ACL_OTHER}};
  acl.SetPermissions(mode);
  return acl;
}

// This is the algorithm of acl(5). The entries are in the order in which it considers them.
bool Acl::LetsEnter(const User& user, uint32_t owner, uint32_t group) const {
  const bool mask_allows = (permissions() & S_IXGRP) != 0;
  bool in_any_group = false;
  for (const Entry& entry : entries_) {
    const bool allows = (entry.permissions & ACL_EXECUTE) != 0;
    if (entry.tag == ACL_USER_OBJ && user.uid == owner) return allows;
    if (entry.tag == ACL_USER && user.uid == entry.id) return allows && mask_allows;
    if (entry.tag == ACL_OTHER) return allows && !in_any_group;
    if (entry.tag != ACL_GROUP_OBJ && entry.tag != ACL_GROUP) continue;
    if (!user.is_in_group(entry.tag == ACL_GROUP ? entry.id : group)) continue;
    if (allows) return mask_allows;
    in_any_group = true;
  }
  return false;
}

}  // namespace evenfs::client
