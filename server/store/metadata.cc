#include "server/store/metadata.h"

#include <sys/stat.h>
#include <unistd.h>

#include "absl/time/clock.h"
#include "common/base/clock.h"
#include "server/store/keys.h"
#include "server/store/packed_record.h"

namespace evenfs::server {
namespace {

void MakeVolume(Transaction& transaction, const pb::Volume& volume) {
  pb::InodeRecord root;
  pb::Attributes& attributes = *root.mutable_attributes();
  attributes.set_inode(Raw(kRootInode));
  attributes.set_parent(Raw(kRootInode));
  attributes.set_names(1);
  attributes.set_mode(S_IFDIR | 0755);
  attributes.set_uid(geteuid());
  attributes.set_gid(getegid());
  attributes.mutable_ctime()->set_seconds(SecondsNow());
  *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
  transaction.Put(keys::Inode(kRootInode), root);
  transaction.Put(std::string(keys::kVolume), volume);

  pb::Ledger& ledger = transaction.ledger();
  ledger.set_inodes(1);
  ledger.set_next_inode(Raw(kRootInode) + 1);
  ledger.set_next_chunk(1);
  ledger.set_next_stripe(1);
  ledger.set_next_node(1);
  ledger.set_made_seconds(attributes.ctime().seconds());
}

std::unique_ptr<CautiousClock> ResumeClock(const pb::Ledger& ledger) {
  if (ledger.trusted_seconds() == 0) return std::make_unique<CautiousClock>();
  CautiousClock::Memory memory{.trusted = absl::FromUnixSeconds(ledger.trusted_seconds())};
  if (ledger.doubted_seconds() != 0)
    memory.doubted = absl::FromUnixSeconds(ledger.doubted_seconds());
  return std::make_unique<CautiousClock>(memory);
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
  const absl::MutexLock lock(&metadata->ledger_mutex_);
  ASSIGN_OR_RETURN(metadata->ledger_, reader->Require<pb::Ledger>(keys::kLedger));
  metadata->commit_at_start_ = metadata->ledger_.last_commit();
  metadata->clock_ = ResumeClock(metadata->ledger_);
  ASSIGN_OR_RETURN(const auto stale, reader->Get(keys::kStale));
  metadata->stale_reason_ = stale.value_or("");
  return metadata;
}

pb::Ledger Metadata::ledger() const {
  const absl::MutexLock lock(&ledger_mutex_);
  return ledger_;
}

absl::Status Metadata::Commit(const std::function<absl::Status(Transaction&)>& decide) {
  const absl::MutexLock commit_lock(&commit_mutex_);
  RETURN_IF_ERROR(CheckNotStale());
  const std::unique_ptr<Reader> base = Snapshot();
  // From the store: a write that was reported to have failed may be in it after all.
  ASSIGN_OR_RETURN(const auto ledger, base->Find<pb::Ledger>(keys::kLedger));
  Transaction transaction(*base, ledger.value_or(pb::Ledger()), *clock_);
  RETURN_IF_ERROR(decide(transaction));
  if (auto record = transaction.Finish()) {
    const std::string packed = PackRecord(*record).SerializeAsString();
    AddToLog(*record, packed);
    RETURN_IF_ERROR(leadership_ == nullptr ? database_->Apply(*record)
                                           : leadership_->Commit(*record, packed, *database_));
  }
  const absl::MutexLock lock(&ledger_mutex_);
  ledger_ = transaction.ledger();
  return absl::OkStatus();
}

pb::Standing Metadata::standing() const {
  pb::Standing standing;
  standing.set_epoch(volume_.epoch());
  const pb::Ledger latest = ledger();
  standing.set_commit(latest.last_commit());
  standing.set_term(latest.term());
  standing.set_run(run_);
  return standing;
}

absl::Status Metadata::CheckNotBehind(const pb::Standing& seen, std::string_view witness) {
  if (seen.run() == run_ || !CheckNotStale().ok() ||
      std::pair(seen.epoch(), seen.commit()) <= std::pair(volume_.epoch(), commit_at_start_)) {
    return CheckNotStale();
  }
  // A deposed leader that has not noticed gets the later commits from the log.
  if (leadership_ != nullptr && seen.epoch() == volume_.epoch() && seen.term() > ledger().term())
    return Error(Code::kAborted, "{} has heard of a later leader than this server", witness);
  pb::CommitRecord record;
  pb::CommitRecord::Mutation& mark = *record.add_mutations();
  mark.set_key(std::string(keys::kStale));
  mark.set_value(
      fmt::format("{} has seen commit {} of epoch {}, and it ended at commit {} of epoch {}",
                  witness, seen.commit(), seen.epoch(), commit_at_start_, volume_.epoch()));
  {
    const absl::MutexLock lock(&ledger_mutex_);
    stale_reason_ = mark.value();
  }
  LogIfError(database_->Apply(record), "cannot mark the store as stale");
  absl::Status stale = CheckNotStale();
  LogIfError(stale, "nothing will be written or deleted");
  return stale;
}

absl::Status Metadata::CheckNotStale() const {
  if (leadership_ != nullptr) RETURN_IF_ERROR(leadership_->Check());
  const absl::MutexLock lock(&ledger_mutex_);
  if (stale_reason_.empty()) return absl::OkStatus();
  return Error(Code::kAborted,
               "the server's metadata is out of date ({}); stop it, and rebuild the metadata in a "
               "new directory with 'evenfs recover'",
               stale_reason_);
}

}  // namespace evenfs::server
