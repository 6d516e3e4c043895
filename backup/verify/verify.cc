#include "backup/verify/verify.h"

#include <bit>
#include <ranges>

#include "backup/server_watch.h"
#include "backup/verify/group_check.h"
#include "common/base/limits.h"
#include "common/base/thread_pool.h"
#include "common/chunk/run_length.h"

namespace evenfs::backup {
namespace {

constexpr size_t kWorkers = 4;
// The chunks of a window are sorted by their bases, so that a frame which many generations build on
// is read once.
constexpr size_t kChunksInWindow = 4'000'000;
constexpr size_t kChunksInGroup = 2048;
constexpr size_t kMarksInCall = 16'384;
constexpr uint64_t kIdsInBlock = 32;

class Verification {
 public:
  Verification(client::ServerLink& server, const VerifyPlan& plan, Observer& observer)
      : server_(server),
        plan_(plan),
        observer_(observer),
        deadline_(plan.timeout, observer.cancelled),
        checker_(server.nodes(), server.cipher(), [this] { return watch_.ShouldStop(); }) {}

  absl::StatusOr<Verified> Run() {
    pb::ListChunksRequest request;
    *request.mutable_place() = plan_.place;
    request.set_sample(plan_.sample);
    do {
      ASSIGN_OR_RETURN(const auto list, server_.CallPatiently(request, deadline_));
      if (list.bits_size() != list.block_steps_size())
        return absl::InternalError("the server's list of chunks is malformed");
      if (request.from() == 0) verified_.outcome.set_sample_begin(list.sample_begin());
      RETURN_IF_ERROR(CheckList(list));
      request.set_from(list.next());
    } while (request.from() != 0);
    RETURN_IF_ERROR(Conclude());
    return std::move(verified_);
  }

 private:
  absl::Status CheckList(const pb::ListChunksResponse& list) {
    for (const uint32_t bits : list.bits()) observer_.total += std::popcount(bits);
    std::vector<ChunkId> window;
    uint64_t block = 0;
    for (int i = 0; i < list.bits_size(); ++i) {
      block += list.block_steps(i);
      for (uint32_t left = list.bits(i); left != 0; left &= left - 1)
        window.push_back(ChunkId{block * kIdsInBlock + std::countr_zero(left)});
      if (window.size() >= kChunksInWindow) RETURN_IF_ERROR(CheckWindow(std::exchange(window, {})));
    }
    return CheckWindow(window);
  }

  absl::StatusOr<std::vector<ChunkId>> SortByBase(std::span<const ChunkId> ids) {
    std::vector<std::pair<uint64_t, ChunkId>> keyed;
    uint64_t bytes = 0;
    for (size_t first = 0; first < ids.size(); first += kMaxChunksInCall) {
      const std::span some = ids.subspan(first, std::min(kMaxChunksInCall, ids.size() - first));
      ASSIGN_OR_RETURN(
          const auto answer,
          AskAboutChunks(server_, some, pb::DescribeChunksRequest::BASE_IDS, deadline_, bytes));
      verified_.foreign_chunks += answer.foreign_chunks();
      for (const auto& chunk : answer.chunks())
        keyed.emplace_back(IsDelta(chunk.location()) ? chunk.location().base() : chunk.id(),
                           ChunkId{chunk.id()});
    }
    std::ranges::sort(keyed);
    const auto sorted = keyed | std::views::values;
    return std::vector(sorted.begin(), sorted.end());
  }

  absl::Status CheckWindow(const std::vector<ChunkId>& window) {
    ASSIGN_OR_RETURN(const std::vector<ChunkId> ids, SortByBase(window));
    std::atomic<bool> has_failed = false;
    TaskGroup tasks(workers_);
    for (size_t first = 0; first < ids.size() && !has_failed; first += kChunksInGroup) {
      tasks.Run([&, first] {
        const std::span group =
            std::span(ids).subspan(first, std::min(kChunksInGroup, ids.size() - first));
        absl::Status status = has_failed ? absl::OkStatus() : CheckAndNote(group);
        if (!status.ok()) has_failed = true;
        observer_.done += group.size();
        return status;
      });
    }
    return tasks.Wait();
  }

  absl::StatusOr<Findings> CheckOnce(std::span<const ChunkId> ids) {
    ChunkCatalog catalog;
    RETURN_IF_ERROR(catalog.Add(server_, ids, pb::DescribeChunksRequest::WITH_BASES, deadline_));
    Findings findings = CheckGroup(checker_, catalog, ids);
    RETURN_IF_ERROR(Deadline(absl::InfiniteDuration(), observer_.cancelled).Check());
    if (watch_.ShouldStop() && !findings.unreadable.empty())
      return absl::UnavailableError("the server does not answer; check the link, and try again");
    return findings;
  }

  // A chunk that fails is looked up and read again, because it may have moved or been deleted. If
  // this machine has lost its link, that lookup fails the run, and no chunk is blamed.
  absl::Status CheckAndNote(std::span<const ChunkId> ids) {
    constexpr int kRetries = 2;
    ASSIGN_OR_RETURN(Findings findings, CheckOnce(ids));
    for (int retry = 0; retry < kRetries && !findings.unreadable.empty(); ++retry) {
      ASSIGN_OR_RETURN(Findings again, CheckOnce(std::exchange(findings.unreadable, {})));
      again.chunks = again.bytes = 0;
      findings.Add(again);
    }
    pb::MarkDamageRequest request;
    for (const auto& mark : findings.marks | std::views::take(kMarksInCall))
      *request.add_findings() = mark;
    const absl::Status marked = findings.marks.empty()
                                    ? absl::OkStatus()
                                    : server_.CallPatiently(request, deadline_).status();
    if (!absl::IsPermissionDenied(marked)) RETURN_IF_ERROR(marked);

    const absl::MutexLock lock(&mutex_);
    verified_.has_unmarked_damage |= !marked.ok();
    pb::Verification& outcome = verified_.outcome;
    outcome.set_chunks(outcome.chunks() + findings.chunks);
    outcome.set_bytes(outcome.bytes() + findings.bytes);
    outcome.set_unreadable_chunks(outcome.unreadable_chunks() + findings.unreadable.size());
    if (unreadable_.size() + findings.unreadable.size() <= kMaxAffectedChunks)
      unreadable_.insert(unreadable_.end(), findings.unreadable.begin(), findings.unreadable.end());
    for (const auto& mark : findings.marks) {
      if (mark.parity_is_right()) damaged_.insert(mark.stripe());
    }
    pb::EndVerificationRequest report;
    for (const uint64_t stripe : server_.nodes().TakeSuspects()) {
      if (damaged_.insert(stripe).second) report.add_suspect_stripes(stripe);
    }
    return report.suspect_stripes().empty() ? absl::OkStatus()
                                            : server_.CallPatiently(report, deadline_).status();
  }

  absl::Status Conclude() {
    const absl::MutexLock lock(&mutex_);
    verified_.outcome.set_sample(plan_.sample);
    verified_.outcome.set_damaged_stripes(damaged_.size());
    pb::EndVerificationRequest end;
    *end.mutable_place() = plan_.place;
    *end.mutable_outcome() = verified_.outcome;
    const absl::Status recorded = server_.CallPatiently(end, deadline_).status();
    if (!recorded.ok())
      observer_.notice("this run is not recorded, and the next sample will be the same: " +
                       Message(recorded));
    if (unreadable_.empty()) return absl::OkStatus();
    std::ranges::sort(unreadable_);
    pb::FindAffectedRequest request;
    *request.mutable_chunks() = EncodeIdRuns(unreadable_);
    ASSIGN_OR_RETURN(verified_.affected, server_.CallPatiently(request, deadline_));
    if (unreadable_.size() < verified_.outcome.unreadable_chunks())
      verified_.affected.set_more_paths(true);
    return absl::OkStatus();
  }

  client::ServerLink& server_;
  const VerifyPlan& plan_;
  Observer& observer_;
  const Deadline deadline_;
  ServerWatch watch_{server_, deadline_};
  FrameChecker checker_;
  absl::Mutex mutex_;
  Verified verified_;  // While workers run, they change it under the mutex.
  std::vector<ChunkId> unreadable_ ABSL_GUARDED_BY(mutex_);
  std::set<uint64_t> damaged_ ABSL_GUARDED_BY(mutex_);
  ThreadPool workers_{"verify", kWorkers};
};

}  // namespace

absl::StatusOr<Verified> Verify(client::ServerLink& server, const VerifyPlan& plan,
                                Observer& observer) {
  return Verification(server, plan, observer).Run();
}

}  // namespace evenfs::backup
