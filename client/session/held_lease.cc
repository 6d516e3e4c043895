#include "client/session/held_lease.h"

namespace evenfs::client {

Rights HeldLease::Narrowed(const Overlay::Touched& touched, CommitState commit_state) const {
  Rights kept = Rights::To(touched.all(), /*exclusive=*/true);
  if (commit_state == CommitState::kBehind) {
    kept.write &= ~touched.attributes_only & ~(touched.directories & recalled.write);
    kept.read &= ~(touched.directories & recalled.write);
  } else if (commit_state == CommitState::kLeasesExpired) {
    kept = Rights::To(touched.files & ~recalled.write, /*exclusive=*/true);
  }
  if (recalled.write.none()) kept.read.set();
  return {rights.read & kept.read, rights.write & kept.write};
}

}  // namespace evenfs::client
