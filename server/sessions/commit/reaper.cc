#include "server/sessions/commit/reaper.h"

#include "common/base/thread_pool.h"
#include "server/chunks/recipe_editor.h"
#include "server/sessions/commit/orphans.h"

namespace evenfs::server {
namespace {

constexpr absl::Duration kBusyPause = absl::Milliseconds(20);  // Lets mounts commit in between.
constexpr absl::Duration kIdlePause = absl::Seconds(1);
constexpr absl::Duration kFailurePause = absl::Minutes(1);
constexpr absl::Duration kOrphanInterval = absl::Seconds(10);

}  // namespace

absl::StatusOr<bool> ReapOnce(Metadata& metadata) {
  bool found = false;
  RETURN_IF_ERROR(metadata.Commit([&](Transaction& transaction) {
    ChunkTable chunks(transaction);
    ASSIGN_OR_RETURN(found, RecipeEditor(transaction, chunks).EmptyTrash());
    return chunks.Flush();
  }));
  return found;
}

Reaper::Reaper(Metadata& metadata)
    : thread_([this, &metadata] {
        NameThread("reaper");
        absl::Time orphans_due = MonotonicNow() + kOrphanInterval;
        for (absl::Duration pause = kIdlePause; !stop_.WaitForNotificationWithTimeout(pause);) {
          if (!metadata.CheckNotStale().ok()) return;
          if (MonotonicNow() >= orphans_due) {
            LogIfError(DeleteNeedlessOrphans(metadata), "cannot delete the files of lost mounts");
            orphans_due = MonotonicNow() + kOrphanInterval;
          }
          const absl::StatusOr<bool> found = ReapOnce(metadata);
          LogIfError(found.status(), "cannot release the pages of deleted files");
          pause = kFailurePause;
          if (found.ok()) pause = *found ? kBusyPause : kIdlePause;
        }
      }) {}

}  // namespace evenfs::server
