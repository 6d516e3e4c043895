#include "server/namespace/links.h"

#include <sys/stat.h>

#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

void CountLink(pb::Attributes& directory, pb::Attributes& child, int sign) {
  child.set_link_count(child.link_count() + sign);
  directory.set_entries(directory.entries() + sign);
  if (S_ISDIR(child.mode())) directory.set_subdirectories(directory.subdirectories() + sign);
}

}  // namespace

Links::Links(Transaction& transaction)
    : set_key_([&transaction](std::string key, std::optional<std::string> value) {
        transaction.Set(std::move(key), std::move(value));
        return absl::OkStatus();
      }) {}

absl::Status Links::Add(pb::Attributes& directory, std::string_view name,
                        pb::Attributes& child) const {
  CountAdded(directory, child);
  const InodeId parent{directory.inode()};
  pb::EntryRecord entry;
  entry.set_inode(child.inode());
  RETURN_IF_ERROR(set_key_(keys::Entry(parent, name), entry.SerializeAsString()));
  return set_key_(keys::Parent(InodeId{child.inode()}, parent, name), "");
}

absl::Status Links::Remove(pb::Attributes& directory, std::string_view name,
                           pb::Attributes& child) const {
  CountRemoved(directory, child);
  const InodeId parent{directory.inode()};
  RETURN_IF_ERROR(set_key_(keys::Entry(parent, name), std::nullopt));
  return set_key_(keys::Parent(InodeId{child.inode()}, parent, name), std::nullopt);
}

void Links::CountAdded(pb::Attributes& directory, pb::Attributes& child) {
  CountLink(directory, child, 1);
  if (S_ISDIR(child.mode())) child.set_parent(directory.inode());
}

void Links::CountRemoved(pb::Attributes& directory, pb::Attributes& child) {
  CountLink(directory, child, -1);
}

void Links::Reset(pb::Attributes& inode) {
  inode.clear_link_count();
  inode.clear_parent();
  inode.clear_entries();
  inode.clear_subdirectories();
}

void Links::MakeRoot(pb::Attributes& directory, InodeId parent) {
  directory.set_link_count(1);
  directory.set_parent(Raw(parent));
}

absl::Status Links::AttachRoot(pb::Attributes& directory, std::string_view name,
                               pb::Attributes& root) const {
  root.clear_link_count();
  return Add(directory, name, root);
}

}  // namespace evenfs::server
