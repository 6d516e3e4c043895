#include "server/namespace/new_directory.h"

#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/lease_units.h"
#include "server/namespace/inherited_rules.h"
#include "server/namespace/links.h"
#include "server/namespace/paths.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_editor.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

void TouchDirectory(pb::Attributes& directory) {
  const timespec now = absl::ToTimespec(WallNow());
  directory.mutable_ctime()->set_seconds(now.tv_sec);
  directory.mutable_ctime()->set_nanos(static_cast<uint32_t>(now.tv_nsec));
  *directory.mutable_mtime() = directory.ctime();
}

absl::StatusOr<pb::InodeRecord> AddDirectory(Transaction& transaction, InodeId parent,
                                             const std::string& name, uint32_t permissions) {
  if (!IsValidName(name) || (parent == kRootInode && name == kSnapshotDirectoryName))
    return Error(Code::kFailedPrecondition, "'{}' cannot be the name of a directory", name);
  pb::Subject subject;
  subject.set_inode(Raw(parent));
  ASSIGN_OR_RETURN(pb::InodeRecord around, FindDirectory(transaction, subject));
  if (around.attributes().link_count() == 0) return absl::NotFoundError("the directory is gone");
  pb::InodeRecord record;
  pb::Attributes& directory = *record.mutable_attributes();
  // It gets a lease unit to itself, like a directory that a mount makes.
  pb::VolumeCounters& counters = transaction.counters();
  directory.set_inode(DivideRoundingUp(counters.next_inode(), kInodesInUnit) * kInodesInUnit);
  counters.set_next_inode(directory.inode() + kInodesInUnit);
  directory.set_mode(S_IFDIR | permissions);
  directory.set_uid(around.attributes().uid());
  directory.set_gid(around.attributes().gid());
  TouchDirectory(directory);
  *directory.mutable_atime() = directory.mtime();
  InheritedRules::Of(around.attributes()).PutOn(directory);
  RETURN_IF_ERROR(Links(transaction).Add(*around.mutable_attributes(), name, directory));
  TouchDirectory(*around.mutable_attributes());
  transaction.Put(keys::Inode(parent), around);
  transaction.Put(keys::Inode(InodeId{directory.inode()}), record);
  Totals totals(transaction);
  totals.Count(directory, 1);
  RETURN_IF_ERROR(totals.Flush());
  return record;
}

}  // namespace evenfs::server
