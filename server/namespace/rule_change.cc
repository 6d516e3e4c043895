#include "server/namespace/rule_change.h"

#include "server/namespace/paths.h"
#include "server/namespace/totals.h"
#include "server/namespace/tree_walk.h"
#include "server/store/schema/keys.h"

namespace evenfs::server {
namespace {

constexpr int kInodesInRelabelling = 8192;
constexpr uint64_t kMaxQuotaRoots = 10'000;

bool HasRules(const pb::QuotaRoot& quota_root) {
  return quota_root.has_pool() || quota_root.has_max_bytes() || quota_root.has_max_files();
}

absl::Status CheckRoomForQuotaRoot(const Reader& reader) {
  uint64_t count = 0;
  RETURN_IF_ERROR(reader.Scan(keys::kAllQuotaRoots, "", [&](std::string_view, std::string_view) {
    return ++count < kMaxQuotaRoots;
  }));
  if (count < kMaxQuotaRoots) return absl::OkStatus();
  return Error(Code::kResourceExhausted, "at most {} directories may have rules of their own",
               kMaxQuotaRoots);
}

class RuleChange {
 public:
  RuleChange(Metadata& metadata, InodeId directory) : metadata_(metadata), directory_(directory) {}

  // Stores the new rules. Returns true if the inodes below need no update.
  absl::StatusOr<bool> Record(
      const std::function<absl::Status(const Reader&, pb::QuotaRoot&)>& change) {
    pb::QuotaRoot quota_root;
    RETURN_IF_ERROR(metadata_.Commit([&](Transaction& transaction) {
      pb::Subject subject;
      subject.set_inode(Raw(directory_));
      ASSIGN_OR_RETURN(const pb::InodeRecord inode, FindDirectory(transaction, subject));
      if (directory_ != kRootInode) {
        ASSIGN_OR_RETURN(const auto parent, transaction.Require<pb::InodeRecord>(
                                                keys::Inode(InodeId{inode.attributes().parent()})));
        around_ = InheritedRules::Of(parent.attributes());
      }
      ASSIGN_OR_RETURN(const auto before,
                       transaction.Find<pb::QuotaRoot>(keys::QuotaRoot(directory_)));
      quota_root = before.value_or(pb::QuotaRoot());
      quota_root.set_directory(Raw(directory_));
      RETURN_IF_ERROR(change(transaction, quota_root));
      quota_root.set_settled(before ? before->settled() && HasRules(quota_root) &&
                                          BindingOf(*before) == BindingOf(quota_root)
                                    : !HasRules(quota_root));
      if (!before && !HasRules(quota_root)) return absl::OkStatus();
      if (!before) RETURN_IF_ERROR(CheckRoomForQuotaRoot(transaction));
      transaction.Put(keys::QuotaRoot(directory_), quota_root);
      // Label the directory as a quota root at once, so that deleting it also deletes the record.
      Totals totals(transaction);
      RETURN_IF_ERROR(Relabel(transaction, totals, directory_, around_).status());
      return totals.Flush();
    }));
    return quota_root.settled();
  }

  absl::Status Settle(const std::function<bool()>& cancelled) {
    const std::unique_ptr<Reader> view = metadata_.Snapshot();
    ASSIGN_OR_RETURN(const auto quota_root,
                     view->Require<pb::QuotaRoot>(keys::QuotaRoot(directory_)));
    // For each directory on the walk's current path, the rules that its entries inherit.
    std::vector<InheritedRules> labels = {HasRules(quota_root) ? LabelOf(quota_root, around_)
                                                               : around_};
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
          ASSIGN_OR_RETURN(const InheritedRules label,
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
  static InheritedRules LabelOf(const pb::QuotaRoot& quota_root, InheritedRules around) {
    return {InodeId{quota_root.directory()},
            quota_root.has_pool() ? BindingOf(quota_root) : around.pool};
  }

  static void PutLabel(Transaction& transaction, Totals& totals, pb::InodeRecord inode,
                       InheritedRules label) {
    if (label == InheritedRules::Of(inode.attributes())) return;
    totals.Count(inode.attributes(), -1);
    label.PutOn(*inode.mutable_attributes());
    totals.Count(inode.attributes(), 1);
    transaction.Put(keys::Inode(InodeId{inode.attributes().inode()}), inode);
  }

  // Updates the rules that the inode stores (its "label"), and returns them.
  absl::StatusOr<InheritedRules> Relabel(Transaction& transaction, Totals& totals, InodeId id,
                                         InheritedRules around) const {
    ASSIGN_OR_RETURN(auto inode, transaction.Require<pb::InodeRecord>(keys::Inode(id)));
    InheritedRules label = around;
    if (id == directory_ || IsQuotaRoot(inode.attributes())) {
      ASSIGN_OR_RETURN(auto quota_root, transaction.Require<pb::QuotaRoot>(keys::QuotaRoot(id)));
      totals.Move(quota_root, around.quota_root);
      quota_root.set_parent(Raw(around.quota_root));
      transaction.Put(keys::QuotaRoot(id), quota_root);
      label = LabelOf(quota_root, around);
    }
    PutLabel(transaction, totals, std::move(inode), label);
    return label;
  }

  absl::Status Conclude(Transaction& transaction, Totals& totals) const {
    ASSIGN_OR_RETURN(auto quota_root,
                     transaction.Require<pb::QuotaRoot>(keys::QuotaRoot(directory_)));
    quota_root.set_settled(true);
    transaction.Put(keys::QuotaRoot(directory_), quota_root);
    if (HasRules(quota_root)) return absl::OkStatus();
    ASSIGN_OR_RETURN(auto inode, transaction.Require<pb::InodeRecord>(keys::Inode(directory_)));
    PutLabel(transaction, totals, std::move(inode), around_);
    totals.End(directory_);
    return absl::OkStatus();
  }

  Metadata& metadata_;
  const InodeId directory_;
  InheritedRules around_;
};

}  // namespace

absl::Status ChangeDirectoryRules(
    Metadata& metadata, InodeId directory, const std::function<bool()>& cancelled,
    const std::function<absl::Status(const Reader&, pb::QuotaRoot&)>& change) {
  RuleChange work(metadata, directory);
  ASSIGN_OR_RETURN(const bool settled, work.Record(change));
  return settled ? absl::OkStatus() : work.Settle(cancelled);
}

}  // namespace evenfs::server
