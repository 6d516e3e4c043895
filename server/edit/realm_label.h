#pragma once

#include "common/base/ids.h"
#include "proto/records.pb.h"

namespace evenfs::server {

// What each inode says of the rules that it is under, so that neither a mount nor a commit has to
// look up the tree for them.
struct RealmLabel {
  static RealmLabel Of(const pb::Attributes& inode) {
    return {InodeId{inode.realm()}, BindingOf(inode)};
  }
  void PutOn(pb::Attributes& inode) const {
    inode.set_realm(Raw(realm));
    SetBinding(pool, inode);
  }
  bool operator==(const RealmLabel&) const = default;

  InodeId realm{};
  Binding pool;
};

inline bool HeadsRealm(const pb::Attributes& inode) { return inode.realm() == inode.inode(); }

}  // namespace evenfs::server
