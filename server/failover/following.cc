#include "server/failover/following.h"

#include "common/io/envelope.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

absl::Status WriteMark(Database& store, const std::optional<pb::LogMark>& mark) {
  pb::CommitRecord record;
  record.add_mutations()->set_key(std::string(keys::kLogMark));
  if (mark) record.mutable_mutations(0)->set_value(mark->SerializeAsString());
  return store.Apply(record);
}

absl::Status OtherVolumeError(const pb::LogHead& head, const pb::Volume& volume) {
  return Error(Code::kFailedPrecondition,
               "etcd has the log of volume {}, and this server keeps volume {}; choose another "
               "--etcd-prefix, or an empty --data to serve that one",
               head.volume(), volume.id());
}

}  // namespace

absl::StatusOr<bool> NeedsNewLog(const Reader& store) {
  ASSIGN_OR_RETURN(const auto mark, store.Find<pb::LogMark>(keys::kLogMark));
  return !mark || mark->founding();
}

// The mark is written before the log is created, because once the log exists this store must not be
// served by a single server.
absl::Status CreateLog(Database& store, SharedLog& log) {
  const std::unique_ptr<Reader> reader = store.Snapshot();
  ASSIGN_OR_RETURN(const auto volume, reader->Require<pb::Volume>(keys::kVolume));
  ASSIGN_OR_RETURN(const auto counters, reader->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  ASSIGN_OR_RETURN(const auto earlier, reader->Find<pb::LogMark>(keys::kLogMark));
  pb::LogMark mark;
  mark.set_log(earlier ? earlier->log() : RandomIdentity());
  mark.set_founding(true);
  RETURN_IF_ERROR(WriteMark(store, mark));

  pb::LogHead head;
  RequireInHead(Features(volume.features()), head);
  head.set_id(mark.log());
  head.set_volume(volume.id());
  ASSIGN_OR_RETURN(const auto left, reader->Find<pb::LogPosition>(keys::kLogLeft));
  head.set_base_commit(left ? left->commit() : counters.last_commit());
  head.set_last_commit(counters.last_commit());
  head.set_last_run(counters.run());
  head.set_first_older(counters.last_commit() + 1);
  head.set_first_newer(counters.last_commit() + 1);
  ASSIGN_OR_RETURN(const pb::LogHead found, log.Create(head));
  mark.set_founding(false);
  if (found.id() == mark.log()) return WriteMark(store, mark);
  RETURN_IF_ERROR(WriteMark(store, std::nullopt));
  if (found.volume() != volume.id()) return OtherVolumeError(found, volume);
  return absl::FailedPreconditionError(
      "etcd has a log of this volume already, which this store does not follow; give an empty "
      "--data to join that, or, if this store has been recovered or is the later, choose another "
      "--etcd-prefix");
}

absl::Status CheckFollows(const Reader& store, const std::optional<pb::LogHead>& head) {
  ASSIGN_OR_RETURN(const auto volume, store.Require<pb::Volume>(keys::kVolume));
  ASSIGN_OR_RETURN(const auto counters, store.Require<pb::VolumeCounters>(keys::kVolumeCounters));
  ASSIGN_OR_RETURN(const auto mark, store.Require<pb::LogMark>(keys::kLogMark));
  const uint64_t own = counters.last_commit();
  if (!head) {
    return Error(Code::kFailedPrecondition,
                 "etcd has no log under the prefix; if that is lost, run 'evenfs etcd leave "
                 "--force' for the server whose store has got furthest (this one's is at commit "
                 "{}), and start that one first",
                 own);
  }
  if (head->volume() != volume.id()) return OtherVolumeError(*head, volume);
  if (head->id() != mark.log() && own <= head->base_commit())
    return LeftBehindError("the volume has been given a new log");
  if (head->id() != mark.log() || own > head->last_commit() ||
      (own == head->last_commit() && counters.run() != head->last_run())) {
    return Error(
        Code::kFailedPrecondition,
        "this server's store, at commit {}, has commits that the log in etcd lacks; to keep them, "
        "run 'evenfs etcd leave --force' and choose another --etcd-prefix, and to give them up, "
        "give an empty --data",
        own);
  }
  return absl::OkStatus();
}

absl::StatusOr<pb::LogHead> CatchUp(DataDirectory& directory, Database& store, EtcdClient& client,
                                    SharedLog& log) {
  ASSIGN_OR_RETURN(const std::optional<pb::LogHead> head, SharedLog::ReadHead(client));
  RETURN_IF_ERROR(CheckFollows(*store.Snapshot(), head));
  RETURN_IF_ERROR(directory.Require(Features(head->features())));
  RETURN_IF_ERROR(log.Replay(store, head->last_commit()));
  return *head;
}

absl::Status DetachFromLog(Database& store) {
  ASSIGN_OR_RETURN(const auto counters,
                   store.Snapshot()->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  pb::LogPosition left;
  left.set_commit(counters.last_commit());
  pb::CommitRecord record;
  record.add_mutations()->set_key(std::string(keys::kLogLeft));
  record.mutable_mutations(0)->set_value(left.SerializeAsString());
  record.add_mutations()->set_key(std::string(keys::kLogMark));
  return store.Apply(record);
}

}  // namespace evenfs::server
