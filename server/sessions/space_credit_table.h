#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "proto/admin.pb.h"
#include "proto/mount.pb.h"
#include "server/sessions/renewal_notifier.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Tracks the backlog that each mount reports, and the space credit that it has been promised.
// Thread-safe.
class SpaceCreditTable {
 public:
  SpaceCreditTable(Metadata& metadata, RenewalNotifier& notifier)
      : metadata_(metadata), notifier_(notifier) {}

  // Gives the mount its share of the free space `room`, out of what is not promised to other
  // mounts.
  absl::Status Renew(const pb::RenewSessionRequest& request, const pb::Room& room,
                     pb::RenewSessionResponse& response);

  bool HasHeard(const std::string& mount, absl::Duration within);

  // The next four methods ask mounts to renew, and wait briefly for them to do so. Answers returns
  // whether the mount is running.
  bool Answers(const std::string& mount);
  // Returns those of `mounts` that answer, and have no backlog.
  std::set<std::string> FindIdle(const std::vector<std::string>& mounts);
  // Adds the mounts that are still mounted to the response.
  absl::Status Describe(pb::GetStatusResponse& response);
  // Returns all mounts except forgotten ones. Does not fill in their held files and bytes.
  absl::StatusOr<std::vector<pb::ClientStatus>> ListClients();

 private:
  struct Promise {
    uint64_t granted = 0;
    uint64_t outstanding = 0;  // The most that the mount may yet use.
  };
  struct Mount {
    pb::Backlog backlog;
    absl::Time heard;
    uint64_t renewals = 0;
    Promise data;
    Promise metadata;
  };

  // Returns the mount's credit, and the share that it will get once the other mounts have renewed.
  std::pair<uint64_t, uint64_t> Divide(uint64_t room, uint64_t in_use, Mount& mount,
                                       Promise Mount::* kind) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Metadata& metadata_;
  RenewalNotifier& notifier_;
  absl::Mutex mutex_;
  std::map<std::string, Mount> mounts_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace evenfs::server
