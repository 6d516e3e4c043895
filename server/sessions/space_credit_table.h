#pragma once

#include <map>
#include <string>

#include "absl/synchronization/mutex.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "server/sessions/renewal_notifier.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// What mounts say of their backlogs, and the room that has been promised to each. Thread-safe.
class Roster {
 public:
  Roster(Metadata& metadata, Doorbell& doorbell) : metadata_(metadata), doorbell_(doorbell) {}

  // Gives the mount its part of `room`, out of what has not been promised to others.
  absl::Status Renew(const pb::RenewSessionRequest& request, const pb::Room& room,
                     pb::RenewSessionResponse& response);

  bool HasHeard(const std::string& mount, absl::Duration within);

  // The mounts that have not left. It asks them first, and waits a moment for their answers.
  absl::Status Describe(pb::GetStatusResponse& response);

 private:
  struct Promise {
    uint64_t granted = 0;
    uint64_t outstanding = 0;  // The most that the mount may yet use.
  };
  struct Mount {
    pb::Backlog backlog;
    absl::Time heard;
    Promise data;
    Promise metadata;
  };

  // Returns the credit, and what it will be once the others have renewed.
  std::pair<uint64_t, uint64_t> Divide(uint64_t room, uint64_t in_use, Mount& mount,
                                       Promise Mount::* kind) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  Doorbell& doorbell_;
  absl::Mutex mutex_;
  std::map<std::string, Mount> mounts_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
