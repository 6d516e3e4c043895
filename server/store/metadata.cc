#include "server/store/metadata.h"

#include <sys/stat.h>
#include <unistd.h>

#include "absl/time/clock.h"
#include "server/store/keys.h"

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
  attributes.mutable_ctime()->set_seconds(absl::ToUnixSeconds(absl::Now()));
  *attributes.mutable_atime() = *attributes.mutable_mtime() = attributes.ctime();
  transaction.Put(keys::Inode(kRootInode), root);
  transaction.Put(std::string(keys::kVolume), volume);

  pb::Ledger& ledger = transaction.ledger();
  ledger.set_inodes(1);
  ledger.set_next_inode(Raw(kRootInode) + 1);
  ledger.set_next_chunk(1);
  ledger.set_next_stripe(1);
  ledger.set_next_node(1);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Metadata>> Metadata::Open(std::unique_ptr<Database> database,
                                                         const std::optional<pb::Volume>& fresh) {
  std::unique_ptr<Metadata> metadata(new Metadata(std::move(database)));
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
  return metadata;
}

pb::Ledger Metadata::ledger() const {
  const absl::MutexLock lock(&ledger_mutex_);
  return ledger_;
}

absl::Status Metadata::Commit(const std::function<absl::Status(Transaction&)>& decide) {
  const absl::MutexLock commit_lock(&commit_mutex_);
  const std::unique_ptr<Reader> base = Snapshot();
  // From the store: a write that was reported to have failed may be in it after all.
  ASSIGN_OR_RETURN(const auto ledger, base->Find<pb::Ledger>(keys::kLedger));
  Transaction transaction(*base, ledger.value_or(pb::Ledger()));
  RETURN_IF_ERROR(decide(transaction));
  if (const auto record = transaction.Finish()) RETURN_IF_ERROR(database_->Apply(*record));
  const absl::MutexLock lock(&ledger_mutex_);
  ledger_ = transaction.ledger();
  return absl::OkStatus();
}

}  // namespace evenfs::server
