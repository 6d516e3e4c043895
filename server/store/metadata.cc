#include "server/store/metadata.h"

#include <sys/stat.h>
#include <unistd.h>

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "server/store/blocks/snapshot_view.h"
#include "server/store/change_marks.h"
#include "server/store/schema/keys.h"
#include "server/store/schema/packed_record.h"

namespace evenfs::server {
namespace {

// Half of the largest possible protocol buffer. All work is split into much smaller commits.
constexpr uint64_t kMaxCommitBytes = kGiB;
constexpr size_t kMaxDeferredKeys = 16'384;

void MakeVolume(Transaction& transaction, const pb::Volume& volume) {
  pb::InodeRecord root;
  pb::Attributes& attributes = *root.mutable_attributes();
  attributes.set_inode(Raw(kRootInode));
  attributes.set_parent(Raw(kRootInode));
  attributes.set_link_count(1);
  attributes.set_mode(S_IFDIR | 0755);
  attributes.set_uid(geteuid());
  attributes.set_gid(getegid());
  attributes.mutable_ctime()->set_seconds(SecondsNow());
  *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
  transaction.Put(keys::Inode(kRootInode), root);
  transaction.Put(std::string(keys::kVolume), volume);

  pb::VolumeCounters& counters = transaction.counters();
  counters.set_inodes(1);
  counters.set_next_inode(Raw(kRootInode) + 1);
  counters.set_next_chunk(1);
  counters.set_next_stripe(1);
  counters.set_next_node(1);
  counters.set_made_seconds(attributes.ctime().seconds());
}

std::unique_ptr<CautiousClock> ResumeClock(const pb::VolumeCounters& counters) {
  if (counters.trusted_seconds() == 0) return std::make_unique<CautiousClock>();
  CautiousClock::Memory memory{.trusted = absl::FromUnixSeconds(counters.trusted_seconds())};
  if (counters.doubted_seconds() != 0)
    memory.doubted = absl::FromUnixSeconds(counters.doubted_seconds());
  return std::make_unique<CautiousClock>(memory);
}

bool IsChange(const pb::CommitRecord& record) {
  return !std::ranges::all_of(record.mutations(),
                              [](const auto& each) { return keys::IsBookkeeping(each.key()); });
}

// Whether a commit that the metadata backup lacks is more than bookkeeping. One that cannot be read
// is taken to be, and its damage is reported by the store.
bool MayHaveChangesToBackUp(const Reader& reader, const pb::VolumeCounters& counters) {
  for (uint64_t commit = counters.backup().commit() + 1; commit <= counters.last_commit();
       ++commit) {
    const auto logged = reader.Require<pb::PackedRecord>(keys::Logged(commit));
    const auto record = logged.ok() ? UnpackRecord(*logged) : logged.status();
    if (!record.ok() || IsChange(*record)) return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Metadata>> Metadata::Open(std::shared_ptr<Database> database,
                                                         const std::optional<pb::Volume>& fresh,
                                                         Leadership* leadership) {
  std::unique_ptr<Metadata> metadata(new Metadata(std::move(database), leadership));
  ASSIGN_OR_RETURN(const auto stored, metadata->Snapshot()->Get(keys::kVolume));
  if (!stored && fresh) {
    RETURN_IF_ERROR(metadata->Commit([&](Transaction& transaction) {
      MakeVolume(transaction, *fresh);
      return absl::OkStatus();
    }));
  }
  const std::unique_ptr<Reader> reader = metadata->Snapshot();
  ASSIGN_OR_RETURN(metadata->volume_, reader->Require<pb::Volume>(keys::kVolume));
  const Features required(metadata->volume_.features());
  RETURN_IF_ERROR(required.CheckKnown("the volume"));
  metadata->features_.Add(required);
  metadata->volume_.clear_features();
  const absl::MutexLock lock(&metadata->counters_mutex_);
  ASSIGN_OR_RETURN(metadata->counters_, reader->Require<pb::VolumeCounters>(keys::kVolumeCounters));
  metadata->commit_at_start_ = metadata->counters_.last_commit();
  metadata->clock_ = ResumeClock(metadata->counters_);
  if (MayHaveChangesToBackUp(*reader, metadata->counters_))
    metadata->last_change_ = metadata->commit_at_start_;
  ASSIGN_OR_RETURN(const auto stale, reader->Get(keys::kStale));
  if (stale != keys::kStaleForSalvage) metadata->stale_reason_ = stale.value_or("");
  return metadata;
}

pb::Volume Metadata::VolumeWithFeatures() const {
  pb::Volume volume = volume_;
  *volume.mutable_features() = features_.Get().ToList();
  return volume;
}

pb::VolumeCounters Metadata::counters() const {
  const absl::MutexLock lock(&counters_mutex_);
  return counters_;
}

std::unique_ptr<Reader> Metadata::Snapshot() const {
  const absl::MutexLock lock(&counters_mutex_);
  return std::make_unique<SnapshotView>(
      deferred_ ? std::make_unique<Overlay>(*deferred_) : database_->Snapshot(), snapshot_caches_);
}

absl::Status Metadata::CheckNotHung() const {
  const pb::StoreStatus store = DescribeStore();
  if (store.fault().kind() != pb::Fault::DISK_HANGS) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "the server is held up, because {}; check the drive of {}:{}",
               store.fault().message(), store.host(), store.directory());
}

absl::Status Metadata::CheckDurable() const {
  RETURN_IF_ERROR(database_->CheckWritable());
  const absl::MutexLock lock(&counters_mutex_);
  return deferred_
             ? absl::UnavailableError("the metadata disk has not taken the latest changes yet")
             : absl::OkStatus();
}

std::shared_ptr<const Changes> Metadata::DeferredChanges() const {
  const absl::MutexLock lock(&counters_mutex_);
  return deferred_ ? deferred_->changes() : nullptr;
}

absl::Status Metadata::BetweenCommits(const std::function<absl::Status()>& work) {
  const absl::MutexLock commit_lock(&commit_mutex_);
  RETURN_IF_ERROR(CheckNotStale());
  return work();
}

absl::Status Metadata::Change(const Decide& decide, bool may_defer) {
  const absl::MutexLock commit_lock(&commit_mutex_);
  RETURN_IF_ERROR(CheckNotStale());
  absl::Status status = database_->PrepareToWrite();
  const std::shared_ptr<const Reader> stored = database_->Snapshot();
  const std::shared_ptr<const Changes> deferred = DeferredChanges();
  const SnapshotView view(
      deferred == nullptr ? stored : std::make_shared<Overlay>(stored, deferred), snapshot_caches_);
  const pb::VolumeCounters before = counters();
  Transaction transaction(view, before, *clock_);
  RETURN_IF_ERROR(decide(transaction));
  RETURN_IF_ERROR(AddChangeMarks(transaction));
  const bool has_changes = transaction.has_changes();
  if (!has_changes && deferred == nullptr) return absl::OkStatus();

  const Changes none;
  const Changes& earlier = deferred == nullptr ? none : *deferred;
  std::optional<Transaction> unnumbered;
  if (may_defer && leadership_ == nullptr) unnumbered.emplace(transaction);
  if (status.ok()) status = Store(transaction, earlier);
  if (!has_changes || (!status.ok() && unnumbered && Defer(*unnumbered, before, stored, earlier)))
    return absl::OkStatus();
  return status;
}

absl::Status Metadata::Store(Transaction& transaction, const Changes& deferred) {
  if (transaction.bytes() > kMaxCommitBytes)
    return absl::InvalidArgumentError("that would change too much of the metadata at once");
  pb::CommitRecord record = transaction.Finish(deferred);
  const bool is_change = IsChange(record);
  ASSIGN_OR_RETURN(const Features required, FeaturesSetBy(record));
  const std::string packed = PackRecord(record).SerializeAsString();
  AddToLog(record, packed);
  RETURN_IF_ERROR(leadership_ == nullptr ? database_->Apply(record)
                                         : leadership_->Commit(record, packed, *database_));
  if (!required.empty()) features_.Add(required);
  const absl::MutexLock lock(&counters_mutex_);
  counters_ = transaction.counters();
  deferred_.reset();
  if (is_change) last_change_ = counters_.last_commit();
  return absl::OkStatus();
}

bool Metadata::Defer(Transaction& transaction, const pb::VolumeCounters& before,
                     const std::shared_ptr<const Reader>& stored, Changes deferred) {
  pb::VolumeCounters& after = transaction.counters();
  // A deferred change gets no commit number, so the counters must not claim that the metadata
  // backup covers the next one.
  after.mutable_backup()->set_commit(std::min(after.backup().commit(), after.last_commit()));
  transaction.AddTo(deferred);
  if (after.next_node() != before.next_node() || deferred.size() > kMaxDeferredKeys) return false;
  const absl::MutexLock lock(&counters_mutex_);
  counters_ = after;
  deferred_.emplace(stored, std::make_shared<Changes>(std::move(deferred)));
  return true;
}

pb::LogPosition Metadata::log_position() const {
  pb::LogPosition log_position;
  log_position.set_epoch(volume_.epoch());
  const absl::MutexLock lock(&counters_mutex_);
  log_position.set_commit(counters_.last_commit());
  log_position.set_term(counters_.term());
  // Any commit that the metadata backup has may have caused shards to be deleted.
  log_position.set_last_change(std::max(last_change_, counters_.backup().last_record()));
  log_position.set_run(run_);
  return log_position;
}

absl::Status Metadata::CheckNotBehind(const pb::LogPosition& seen, std::string_view witness) {
  if (seen.run() == run_ || !CheckNotStale().ok() ||
      std::pair(seen.epoch(), seen.commit()) <= std::pair(volume_.epoch(), commit_at_start_)) {
    return CheckNotStale();
  }
  // This server has been deposed and has not noticed yet. Its store is not stale, because it will
  // get the later commits from the shared log.
  if (leadership_ != nullptr && seen.epoch() == volume_.epoch() && seen.term() > counters().term())
    return Error(Code::kAborted, "{} has heard of a later leader than this server", witness);
  pb::CommitRecord record;
  pb::CommitRecord::Mutation& mark = *record.add_mutations();
  mark.set_key(std::string(keys::kStale));
  mark.set_value(
      fmt::format("{} has seen commit {} of epoch {}, and it ended at commit {} of epoch {}",
                  witness, seen.commit(), seen.epoch(), commit_at_start_, volume_.epoch()));
  {
    const absl::MutexLock lock(&counters_mutex_);
    stale_reason_ = mark.value();
  }
  LogIfError(database_->Apply(record), "cannot mark the store as stale");
  absl::Status stale = CheckNotStale();
  LogIfError(stale, "nothing will be written or deleted");
  return stale;
}

absl::Status Metadata::CheckNotStale() const {
  if (leadership_ != nullptr) RETURN_IF_ERROR(leadership_->Check());
  const absl::MutexLock lock(&counters_mutex_);
  if (stale_reason_.empty()) return absl::OkStatus();
  return Error(Code::kAborted,
               "the server's metadata is out of date ({}); stop it, and rebuild the metadata in a "
               "new directory with 'evenfs recover'",
               stale_reason_);
}

absl::StatusOr<Features> FeaturesSetBy(const pb::CommitRecord& record) {
  for (const pb::CommitRecord::Mutation& mutation : record.mutations()) {
    if (mutation.key() != keys::kVolume) continue;
    ASSIGN_OR_RETURN(const auto volume, ParseRecord<pb::Volume>(mutation.key(), mutation.value()));
    return Features(volume.features());
  }
  return Features();
}

}  // namespace evenfs::server
