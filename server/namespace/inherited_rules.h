#pragma once

#include "common/base/ids.h"
#include "proto/records.pb.h"

namespace evenfs::server {

// The quota root and pool that apply to an inode. Every inode stores them, so that neither a mount
// nor a commit has to walk up the tree to find them.
struct InheritedRules {
  static InheritedRules Of(const pb::Attributes& inode) {
    return {InodeId{inode.quota_root()}, BindingOf(inode)};
  }
  void PutOn(pb::Attributes& inode) const {
    inode.set_quota_root(Raw(quota_root));
    SetBinding(pool, inode);
  }
  bool operator==(const InheritedRules&) const = default;

  InodeId quota_root{};
  PoolBinding pool;
};

inline bool IsQuotaRoot(const pb::Attributes& inode) { return inode.quota_root() == inode.inode(); }

}  // namespace evenfs::server
