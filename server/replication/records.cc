#include "server/replication/records.h"

#include "common/base/clock.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::StatusOr<std::vector<pb::Replication>> ReadReplications(const Reader& reader) {
  return reader.All<pb::Replication>(keys::kAllReplications);
}

absl::StatusOr<pb::Replication> FindReplication(const Reader& reader, uint64_t id) {
  ASSIGN_OR_RETURN(auto replication, reader.Find<pb::Replication>(keys::Replication(id)));
  if (replication) return *std::move(replication);
  return absl::NotFoundError("the target has forgotten this replication meanwhile; run it again");
}

pb::Replication ShownPartOf(pb::Replication replication) {
  replication.clear_scopes();
  replication.clear_policies();
  return replication;
}

absl::Status DescribeReplications(const Reader& reader, pb::GetStatusResponse& status) {
  ASSIGN_OR_RETURN(auto replications, ReadReplications(reader));
  std::ranges::sort(replications, {}, [](const pb::Replication& each) {
    return std::pair(std::string_view(each.path()), each.id());
  });
  for (const pb::Replication& each : replications) {
    if (each.is_way_back()) continue;
    pb::ReplicationStatus& shown = *status.add_replications();
    *shown.mutable_replication() = ShownPartOf(each);
    // A date in the future came from a clock that was ahead, and proves nothing.
    const int64_t since =
        each.current_seconds() != 0 ? each.current_seconds() : each.made_seconds();
    shown.set_behind_seconds(std::abs(SecondsNow() - since));
    shown.set_overdue(each.expect_seconds() > 0 && shown.behind_seconds() > each.expect_seconds());
  }
  return absl::OkStatus();
}

pb::SnapshotOrigin OriginOf(const pb::Snapshot& snapshot, const std::string& volume) {
  const bool is_own = !snapshot.has_origin();
  const uint64_t first_root = snapshot.first_root() != 0 ? snapshot.first_root() : snapshot.root();
  pb::SnapshotOrigin origin;
  origin.set_volume(is_own ? volume : snapshot.origin().volume());
  origin.set_root(is_own ? first_root : snapshot.origin().root());
  origin.set_path(is_own ? snapshot.path() : snapshot.origin().path());
  return origin;
}

bool IsSameSnapshot(const pb::Snapshot& offered, const pb::Snapshot& own,
                    const std::string& volume) {
  const pb::SnapshotOrigin origin = OriginOf(own, volume);
  return offered.origin().volume() == origin.volume() && offered.origin().root() == origin.root() &&
         offered.seconds() == own.seconds();
}

}  // namespace evenfs::server
