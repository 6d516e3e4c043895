#include "client/batch/inode.h"

namespace evenfs::client {
namespace {

timespec ToTimespec(const pb::Time& time) { return {time.seconds(), time.nanos()}; }

void CopyTime(const timespec& from, pb::Time& to) {
  to.set_seconds(from.tv_sec);
  to.set_nanos(static_cast<uint32_t>(from.tv_nsec));
}

}  // namespace

Inode Inode::From(const pb::Attributes& attributes) {
  return {.id = InodeId{attributes.inode()},
          .mode = attributes.mode(),
          .uid = attributes.uid(),
          .gid = attributes.gid(),
          .link_count = attributes.link_count(),
          .size = attributes.size(),
          .atime = ToTimespec(attributes.atime()),
          .mtime = ToTimespec(attributes.mtime()),
          .ctime = ToTimespec(attributes.ctime()),
          .device = attributes.device(),
          .generation = attributes.generation(),
          .entries = attributes.entries(),
          .subdirectories = attributes.subdirectories(),
          .parent = InodeId{attributes.parent()},
          .data_bytes = attributes.data_bytes(),
          .quota_root = InodeId{attributes.quota_root()},
          .pool = BindingOf(attributes),
          .source_stamp = attributes.source_stamp(),
          .link_target = attributes.link_target(),
          .xattrs = attributes.xattrs()};
}

void Inode::CopyTo(pb::Attributes& attributes) const {
  attributes.set_inode(Raw(id));
  attributes.set_mode(mode);
  attributes.set_uid(uid);
  attributes.set_gid(gid);
  attributes.set_link_count(link_count);
  attributes.set_size(size);
  CopyTime(atime, *attributes.mutable_atime());
  CopyTime(mtime, *attributes.mutable_mtime());
  CopyTime(ctime, *attributes.mutable_ctime());
  attributes.set_device(device);
  attributes.set_generation(generation);
  attributes.set_entries(entries);
  attributes.set_subdirectories(subdirectories);
  attributes.set_parent(Raw(parent));
  attributes.set_data_bytes(data_bytes);
  attributes.set_quota_root(Raw(quota_root));
  SetBinding(pool, attributes);
  attributes.set_source_stamp(source_stamp);
  if (!xattrs.empty()) attributes.set_xattrs(xattrs);
  if (!link_target.empty()) attributes.set_link_target(link_target);
}

}  // namespace evenfs::client
