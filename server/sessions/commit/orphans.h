// An orphan is a file without links that is kept for a mount. Either the mount has it open, or the
// file was "spared" when another mount deleted it, because this mount's journal may add links to
// it.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "proto/admin.pb.h"
#include "server/namespace/confinement.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Decides whether a file that a commit deletes is spared. It is spared if another mount that can
// see it has lost its leases and may have a journal that is not yet merged, unless that mount has
// been away for more than a day.
class OrphanPolicy {
 public:
  // `before` is the state before the commit, and `deleter` is the mount that is committing.
  OrphanPolicy(const Reader& before, std::string deleter)
      : before_(before), deleter_(std::move(deleter)) {}

  // Returns the mount to keep the file for, or an empty string if there is none.
  absl::StatusOr<std::string> FindMountToSpareFor(InodeId file);

 private:
  const Reader& before_;
  const std::string deleter_;
  bool looked_ = false;
  std::map<std::string, Confinement> away_;
};

// Fills in the client's held files and bytes.
absl::Status CountOrphans(const Reader& reader, pb::ClientStatus& client);

// Deletes all the orphans that are kept for the mount.
absl::Status DeleteOrphans(Metadata& metadata, const std::string& mount);

// Deletes the spared files once no mount can need them, and all the orphans of any mount that has
// been away for a day. If `now` is true, it waits for neither condition.
absl::Status DeleteNeedlessOrphans(Metadata& metadata, bool now = false);

}  // namespace evenfs::server
