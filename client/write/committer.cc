#include "client/write/committer.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/limits.h"
#include "common/text/quantities.h"

namespace evenfs::client {
namespace {

constexpr unsigned kMaxWorkers = 16;
constexpr absl::Duration kRecoveryCallTimeout = absl::Seconds(30);
constexpr absl::Duration kRecoveryPause = absl::Seconds(1);

}  // namespace

Committer::Committer(CommitContext context, Editor& editor)
    : context_(std::move(context)),
      editor_(editor),
      call_deadline_(kRecoveryCallTimeout, [this] { return stopping_.load(); }),
      workers_("worker", std::clamp(std::thread::hardware_concurrency(), 1U, kMaxWorkers)),
      supervisor_([this] { Run(); }) {}

Committer::~Committer() {
  stopping_ = true;
  context_.backlog.Stop();
}

void Committer::Run() {
  NameThread("supervisor");
  while (true) {
    const std::optional<PermanentFailure> failure =
        Pipeline(context_, workers_, omitted_).AwaitPermanentFailure(stopping_);
    if (!failure) return;
    const uint64_t oldest = context_.backlog.last_retired() + 1;
    std::erase_if(omitted_, [&](const auto& file) { return file.second < oldest; });
    const absl::Status cleared = Recover(*failure);
    if (!context_.backlog.CheckNotAbandoned().ok()) return;
    if (cleared.ok()) continue;
    context_.backlog.NoteAttempt(oldest, cleared);
    if (!call_deadline_.Renewed().Pause(kRecoveryPause).ok()) return;
  }
}

absl::Status Committer::Recover(const PermanentFailure& failure) {
  if (failure.kind == PermanentFailure::Kind::kDamage) {
    return GiveUp({.reason = context_.backlog.has_journal() ? "the journal's disk has damaged it"
                                                            : "their data changed in memory"},
                  /*everything=*/false);
  }
  Deletions deletions = context_.backlog.Ask(std::mem_fn(&Overlay::Deletions));
  std::erase_if(deletions, [&](const auto& file) { return omitted_.contains(file.first); });
  if (failure.kind == PermanentFailure::Kind::kFullVolume) return DeleteAhead(deletions);

  Loss loss{.reason = failure.rejection.reason(), .batch = context_.backlog.last_retired() + 1};
  // If the server blames no inode, the fault may lie in how the batch was uploaded and not in its
  // changes. So start it again from scratch, once.
  if (failure.rejection.inodes().empty() &&
      std::exchange(retried_batch_, loss.batch) != loss.batch) {
    spdlog::warn("starting batch {} afresh, because the server rejects it: {}", loss.batch,
                 loss.reason);
    return absl::OkStatus();
  }
  for (const uint64_t inode : failure.rejection.inodes()) loss.inodes.insert(InodeId{inode});
  // Rejected changes to a file are no loss if the backlog later deletes that file anyway.
  std::erase_if(deletions, [&](const auto& file) { return !loss.inodes.contains(file.first); });
  if (!deletions.empty() && DeleteAhead(deletions).ok()) return absl::OkStatus();
  return GiveUp(loss, failure.rejection.number_taken());
}

absl::Status Committer::DeleteAhead(const Deletions& deletions) {
  for (auto next = deletions.begin(); next != deletions.end();) {
    pb::CommitRequest request;
    *request.mutable_session() = context_.session;
    request.mutable_origin()->set_author(context_.session.id());
    const auto first = next;
    for (; next != deletions.end() && request.inodes_size() < kMaxInodesInCall; ++next) {
      const auto& [id, deletion] = *next;
      if (!deletion.committed) continue;
      pb::InodeChange& change = *request.add_inodes()->mutable_change();
      deletion.inode.CopyTo(*change.mutable_attributes());
      change.set_deleted(true);
      change.set_after_merge(deletion.after_merge);
      for (const auto& [directory, name] : deletion.names) {
        pb::EntryChange& entry = *request.add_entries();
        entry.set_directory(Raw(directory));
        entry.set_name(name);
        entry.set_old_inode(Raw(id));
      }
    }
    if (!request.inodes().empty()) {
      ASSIGN_OR_RETURN(const pb::CommitResponse response, context_.Send(request, call_deadline_));
      if (!response.merged()) {
        return Error(Code::kResourceExhausted,
                     "the volume is full, and files cannot be deleted: {}",
                     response.rejection().reason());
      }
      context_.committed.Forget();
    }
    for (auto done = first; done != next; ++done) omitted_[done->first] = done->second.batch;
  }
  spdlog::info("deleted {} ahead of earlier changes", CountOf(deletions.size(), "file"));
  return absl::OkStatus();
}

absl::Status Committer::GiveUp(const Loss& loss, bool everything) {
  if (!context_.backlog.has_journal()) {
    context_.backlog.Abandon(
        Error(Code::kDataLoss,
              "the changes since the last commit are not in the volume, because {}", loss.reason));
    return absl::OkStatus();
  }
  const PathFinder find_paths = [this](const std::vector<InodeId>& inodes) {
    return context_.server.FindPaths(inodes, [this] { return stopping_.load(); });
  };
  return editor_.Pause(call_deadline_.Renewed(), [&] {
    ASSIGN_OR_RETURN(const std::set<InodeId> affected,
                     context_.backlog.SetAside(loss, everything, find_paths));
    editor_.FailWrites(affected);
    context_.leases.NoteDisturbance();
    if (context_.backlog.empty()) omitted_.clear();
    return absl::OkStatus();
  });
}

}  // namespace evenfs::client
