#pragma once

#include <map>
#include <memory>
#include <span>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// The records of all the snapshots, sorted in several ways. It never changes. A volume may have a
// hundred thousand, so one catalog serves all readers until a commit sets `snapshots_changed`.
class SnapshotCatalog {
 public:
  using List = std::vector<const pb::Snapshot*>;
  using Ptr = std::shared_ptr<const SnapshotCatalog>;

  class Cache {
   private:
    friend SnapshotCatalog;
    absl::Mutex mutex_;
    Ptr latest_ ABSL_GUARDED_BY(mutex_);
  };

  // A transaction's own changes are left out.
  static absl::StatusOr<Ptr> Of(const Reader& reader);

  SnapshotCatalog(std::vector<pb::Snapshot> snapshots, uint64_t changed);
  SnapshotCatalog(const SnapshotCatalog&) = delete;
  SnapshotCatalog& operator=(const SnapshotCatalog&) = delete;

  // All lists but `by_name` have the oldest first.
  const List& all() const { return oldest_first_; }
  const List& by_name() const { return by_name_; }
  const std::map<std::string_view, List>& by_path() const { return by_path_; }
  // Those that mount tokens have taken, by the token's id.
  const std::map<std::string_view, List>& by_client() const { return by_client_; }
  // Returns null if no snapshot has the name.
  const pb::Snapshot* Find(std::string_view name) const;
  // Returns the snapshots whose source had this path.
  std::span<const pb::Snapshot* const> OfPath(std::string_view path) const;

 private:
  const std::vector<pb::Snapshot> snapshots_;
  const uint64_t changed_;
  List oldest_first_;
  List by_name_;
  std::map<std::string_view, List> by_path_;
  std::map<std::string_view, List> by_client_;
};

}  // namespace evenfs::server
