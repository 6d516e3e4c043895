#include "tools/run/mounting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {

void AddDown(const Command& parent) {
  AddStopArguments(parent.Verb(
      "down", "Commit, unmount and stop a volume that 'up' started",
      "Exits with 0 only once all that was written is durable and the volume has stopped."));
}

}  // namespace evenfs::tools
