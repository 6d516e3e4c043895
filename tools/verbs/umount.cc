#include "tools/run/mounting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddUmount(const Command& parent) {
  AddStopArguments(parent.Verb(
      "umount", "Commit and unmount",
      "Exits with 0 only once all that was written is durable and the mount's process has ended."));
}

}  // namespace evenfs::tools
