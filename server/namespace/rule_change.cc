#include "server/realms/realm_change.h"

#include "server/namespace/totals.h"
#include "server/namespace/paths.h"
#include "server/namespace/tree_walk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int kInodesInRelabelling = 8192;
constexpr uint64_t kMostRealms = 10'000;

bool HasRules(const pb::Realm& realm) {
  return realm.has_pool() || realm.has_most_bytes() || realm.has_most_files();
}

absl::Status CheckRoomForRealm(const Reader& reader) {
  uint64_t count = 0;
  RETURN_IF_ERROR(reader.Scan(keys::kAllRealms, "", [&](std::string_view, std::string_view) {
    return ++count < kMostRealms;
  }));
  if (count < kMostRealms) return absl::OkStatus();
  return Error(Code::kResourceExhausted, "at most {} directories may have rules of their own",
               kMostRealms);
}

class RealmChange {
 public:
  RealmChange(Metadata& metadata, InodeId directory) : metadata_(metadata), directory_(directory) {}

  // Says whether the labels are right as they are.
  absl::StatusOr<bool> Record(
      const std::function<absl::Status(const Reader&, pb::Realm&)>& change) {
    pb::Realm realm;
    RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
      pb::Subject subject;
      subject.set_inode(Raw(directory_));
      ASSIGN_OR_RETURN(const pb::InodeRecord inode, FindDirectory(transaction, subject));
      if (directory_ != kRootInode) {
        ASSIGN_OR_RETURN(const auto parent, transaction.Require<pb::InodeRecord>(
                                                keys::Inode(InodeId{inode.attributes().parent()})));
        around_ = RealmLabel::Of(parent.attributes());
      }
      ASSIGN_OR_RETURN(const auto before, transaction.Find<pb::Realm>(keys::Realm(directory_)));
      realm = before.value_or(pb::Realm());
      realm.set_directory(Raw(directory_));
      RETURN_IF_ERROR(change(transaction, realm));
      realm.set_settled(before ? before->settled() && HasRules(realm) &&
                                     BindingOf(*before) == BindingOf(realm)
                               : !HasRules(realm));
      if (!before && !HasRules(realm)) return absl::OkStatus();
      if (!before) RETURN_IF_ERROR(CheckRoomForRealm(transaction));
      transaction.Put(keys::Realm(directory_), realm);
      // From now on, deleting the directory deletes the record.
      Totals totals(transaction);
      RETURN_IF_ERROR(Relabel(transaction, totals, directory_, around_).status());
      return totals.Flush();
    }));
    return realm.settled();
  }

  absl::Status Settle(const std::function<bool()>& cancelled) {
    const std::unique_ptr<Reader> view = metadata_.Snapshot();
    ASSIGN_OR_RETURN(const auto realm, view->Require<pb::Realm>(keys::Realm(directory_)));
    // By depth: what the entries of each directory on the way down inherit.
    std::vector<RealmLabel> labels = {HasRules(realm) ? LabelOf(realm, around_) : around_};
    TreeWalk walk(*view, directory_);
    for (bool more = true; more;) {
      if (cancelled()) return absl::CancelledError("interrupted");
      RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
        Totals totals(transaction);
        for (int count = 0; count < kInodesInRelabelling && !transaction.is_large(); ++count) {
          ASSIGN_OR_RETURN(const auto step, walk.Next());
          more = step.has_value();
          if (!more) break;
          labels.resize(step->depth + 1);
          ASSIGN_OR_RETURN(const RealmLabel label,
                           Relabel(transaction, totals, InodeId{step->inode.attributes().inode()},
                                   labels.back()));
          labels.push_back(label);
        }
        if (!more) RETURN_IF_ERROR(Conclude(transaction, totals));
        return totals.Flush();
      }));
    }
    return absl::OkStatus();
  }

 private:
  static RealmLabel LabelOf(const pb::Realm& realm, RealmLabel around) {
    return {InodeId{realm.directory()}, realm.has_pool() ? BindingOf(realm) : around.pool};
  }

  static void PutLabel(Transaction& transaction, Totals& totals, pb::InodeRecord inode,
                       RealmLabel label) {
    if (label == RealmLabel::Of(inode.attributes())) return;
    totals.Count(inode.attributes(), -1);
    label.PutOn(*inode.mutable_attributes());
    totals.Count(inode.attributes(), 1);
    transaction.Put(keys::Inode(InodeId{inode.attributes().inode()}), inode);
  }

  // Returns the inode's label.
  absl::StatusOr<RealmLabel> Relabel(Transaction& transaction, Totals& totals, InodeId id,
                                     RealmLabel around) const {
    ASSIGN_OR_RETURN(auto inode, transaction.Require<pb::InodeRecord>(keys::Inode(id)));
    RealmLabel label = around;
    if (id == directory_ || HeadsRealm(inode.attributes())) {
      ASSIGN_OR_RETURN(auto realm, transaction.Require<pb::Realm>(keys::Realm(id)));
      totals.Move(realm, around.realm);
      realm.set_parent(Raw(around.realm));
      transaction.Put(keys::Realm(id), realm);
      label = LabelOf(realm, around);
    }
    PutLabel(transaction, totals, std::move(inode), label);
    return label;
  }

  absl::Status Conclude(Transaction& transaction, Totals& totals) const {
    ASSIGN_OR_RETURN(auto realm, transaction.Require<pb::Realm>(keys::Realm(directory_)));
    realm.set_settled(true);
    transaction.Put(keys::Realm(directory_), realm);
    if (HasRules(realm)) return absl::OkStatus();
    ASSIGN_OR_RETURN(auto inode, transaction.Require<pb::InodeRecord>(keys::Inode(directory_)));
    PutLabel(transaction, totals, std::move(inode), around_);
    totals.End(directory_);
    return absl::OkStatus();
  }

  Metadata& metadata_;
  const InodeId directory_;
  RealmLabel around_;
};

}  // namespace

absl::Status ChangeRealm(Metadata& metadata, InodeId directory,
                         const std::function<bool()>& cancelled,
                         const std::function<absl::Status(const Reader&, pb::Realm&)>& change) {
  RealmChange work(metadata, directory);
  ASSIGN_OR_RETURN(const bool settled, work.Record(change));
  return settled ? absl::OkStatus() : work.Settle(cancelled);
}

}  // namespace evenfs::server
