#include "client/write/pipeline.h"

#include <algorithm>

#include "client/journal/segment.h"

namespace evenfs::client {
namespace {

constexpr int kLanes = 3;
// Bounds memory, because a batch that is being stored is held in memory, compressed.
constexpr int kMaxStoring = 2;
// A commit can take three rounds: the server first asks for the batch's own leases, and then for
// any that its merge needs.
constexpr int kMaxLeaseRounds = 3;

constexpr absl::Duration kCallTimeout = absl::Seconds(120);
constexpr absl::Duration kLeaseTimeout = absl::Seconds(20);
constexpr absl::Duration kAwaitInterval = absl::Milliseconds(100);
constexpr absl::Duration kFirstBackoff = absl::Milliseconds(20);
constexpr absl::Duration kMaxBackoff = absl::Seconds(1);

}  // namespace

absl::StatusOr<pb::CommitResponse> CommitContext::Send(const pb::CommitRequest& request,
                                                       const Deadline& deadline) const {
  std::vector<LeaseSet::Use> uses;
  for (int round = 0; round < kMaxLeaseRounds; ++round) {
    auto response = server.CallInBulk(request, deadline.Renewed());
    Leases lacking = response.ok() ? ReadLeases(response->lacking()) : Leases();
    // An older server merges only under the lease on the whole volume.
    if (absl::IsAborted(response.status()) && leases.leases_expired() &&
        !leases.server_splits_leases())
      lacking[kWholeVolume] = Rights::To(AllInodes(), /*exclusive=*/true);
    if (lacking.empty()) return response;
    uses.clear();
    const Deadline waiting(kLeaseTimeout, [&] { return deadline.Cancelled(); });
    ASSIGN_OR_RETURN(uses, leases.Await(std::move(lacking), LeaseSet::Wait::kToCommit, waiting));
  }
  return absl::AbortedError("this mount does not hold the leases yet");
}

absl::Status Pipeline::Sequencer::Await(uint64_t batch, const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  return deadline.Await(mutex_,
                        [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return next_ == batch; });
}

void Pipeline::Sequencer::Pass() {
  const absl::MutexLock lock(&mutex_);
  ++next_;
}

Pipeline::Pipeline(const CommitContext& context, ThreadPool& workers, const OmittedFiles& omitted)
    : context_(context),
      workers_(workers),
      omitted_(omitted),
      call_deadline_(kCallTimeout, [this] { return stopping_.load(); }),
      lifetime_(absl::InfiniteDuration(), [this] { return stopping_.load(); }),
      batch_chunker_(context.server.volume().options(), workers),
      chunking_(backlog_.last_retired() + 1),
      committing_(backlog_.last_retired() + 1),
      storing_(kMaxStoring) {
  backlog_.Rewind();
  for (int lane = 0; lane < kLanes; ++lane) {
    lanes_.emplace_back([this] {
      NameThread("committer");
      while (const std::shared_ptr<const Batch> batch = backlog_.Take()) {
        if (!Process(WithoutOmitted(batch)).ok()) return;
      }
    });
  }
}

Pipeline::~Pipeline() {
  stopping_ = true;
  backlog_.Interrupt();
}

std::optional<PermanentFailure> Pipeline::AwaitPermanentFailure(
    const std::atomic<bool>& cancelled) {
  const absl::MutexLock lock(&mutex_);
  const Deadline forever(absl::InfiniteDuration(), [&] { return cancelled.load(); });
  const auto met = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return permanent_failure_.has_value();
  };
  return forever.Await(mutex_, met).ok() ? permanent_failure_ : std::nullopt;
}

std::shared_ptr<const Batch> Pipeline::WithoutOmitted(std::shared_ptr<const Batch> batch) const {
  std::set<InodeId> omitted;
  for (const auto& [id, deleted_by] : omitted_) {
    if (batch->number <= deleted_by && batch->changes.Find(id) != nullptr) omitted.insert(id);
  }
  if (omitted.empty()) return batch;
  auto reduced = std::make_shared<Batch>(*batch);
  reduced->changes.Omit(omitted);
  return reduced;
}

absl::Status Pipeline::Process(const std::shared_ptr<const Batch>& batch) {
  RETURN_IF_ERROR(chunking_.Await(batch->number, lifetime_));
  const uint64_t times_forgotten = context_.committed.times_forgotten();
  if (std::exchange(times_forgotten_, times_forgotten) != times_forgotten) batch_chunker_.Forget();
  ChunkedBatch chunked;
  RETURN_IF_ERROR(Retry(*batch, [&] {
    absl::StatusOr<ChunkedBatch> outcome = batch_chunker_.Cut(batch);
    if (!outcome.ok()) return StepResult{outcome.status(), IsDamage(outcome.status())};
    chunked = *std::move(outcome);
    return StepResult();
  }));
  if (const ChunkCipher* cipher = context_.server.cipher()) {
    for (ChunkedBatch::Chunk& chunk : chunked.chunks)
      chunk.fingerprint = cipher->KeyedFingerprint(chunk.fingerprint);
  }
  Upload upload(chunked, context_.server, context_.session, workers_, context_.known,
                call_deadline_);
  const auto is_claimed = [this](const ChunkedBatch::ChunkKey& each) { return IsClaimed(each); };
  RETURN_IF_ERROR(Retry(*batch, [&] { return StepResult{upload.FindMissing(is_claimed)}; }));
  const std::vector<ChunkedBatch::ChunkKey> claims = upload.missing();
  {
    const absl::MutexLock lock(&mutex_);
    claimed_.insert(claims.begin(), claims.end());
  }
  chunking_.Pass();

  RETURN_IF_ERROR(
      Retry(*batch, [&] { return StepResult{Store(*batch, upload), upload.met_damage()}; }));

  RETURN_IF_ERROR(committing_.Await(batch->number, lifetime_));
  pb::CommitResponse response;
  RETURN_IF_ERROR(Retry(
      *batch, [&] { return StepResult{Commit(*batch, upload, response), upload.met_damage()}; }));
  if (response.has_rejection())
    return StopAt(*batch, {PermanentFailure::Kind::kRejection, response.rejection()});
  LogIfError(upload.Learn(response), "the ids of a batch's chunks");
  context_.committed.Apply(batch, response);
  context_.server.NoteCommit(response.commit());
  if (response.marked_confined()) context_.server.NoteMarkedConfined();
  backlog_.RetireOldest();
  committing_.Pass();
  const absl::MutexLock lock(&mutex_);
  for (const ChunkedBatch::ChunkKey& claim : claims) claimed_.erase(claim);
  return absl::OkStatus();
}

absl::Status Pipeline::Retry(const Batch& batch, absl::FunctionRef<StepResult()> step) {
  for (absl::Duration backoff = kFirstBackoff;; backoff = std::min(2 * backoff, kMaxBackoff)) {
    const auto [status, batch_damaged] = step();
    RETURN_IF_ERROR(lifetime_.Check());
    if (batch_damaged) return StopAt(batch, {PermanentFailure::Kind::kDamage});
    if (absl::IsInvalidArgument(status)) {
      PermanentFailure failure{PermanentFailure::Kind::kRejection};
      failure.rejection.set_reason(Message(status));
      return StopAt(batch, failure);
    }
    if (absl::IsResourceExhausted(status) && batch.number == backlog_.last_retired() + 1 &&
        CanMakeRoom()) {
      return StopAt(batch, {PermanentFailure::Kind::kFullVolume});
    }
    backlog_.NoteAttempt(batch.number, status);
    if (status.ok()) return absl::OkStatus();
    RETURN_IF_ERROR(lifetime_.Pause(backoff));
  }
}

bool Pipeline::CanMakeRoom() const {
  return context_.leases.server_splits_leases() &&
         std::ranges::any_of(backlog_.Ask(std::mem_fn(&Overlay::Deletions)),
                             [&](const auto& file) { return !omitted_.contains(file.first); });
}

absl::Status Pipeline::StopAt(const Batch& batch, PermanentFailure failure) {
  RETURN_IF_ERROR(committing_.Await(batch.number, lifetime_));
  const absl::MutexLock lock(&mutex_);
  permanent_failure_ = std::move(failure);
  return absl::CancelledError("an earlier batch cannot be committed");
}

bool Pipeline::IsClaimed(const ChunkedBatch::ChunkKey& chunk) {
  const absl::MutexLock lock(&mutex_);
  return claimed_.contains(chunk);
}

// Over a slow link, batches are stored one at a time. If two shared the link, the older would take
// twice as long to commit.
absl::Status Pipeline::Store(const Batch& batch, Upload& upload) {
  const auto has_turn = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return *being_stored_.begin() == batch.number;
  };
  const auto between_groups = [&] {
    backlog_.NoteAttempt(batch.number, absl::OkStatus());
    if (!upload.is_slow()) return absl::OkStatus();
    const absl::MutexLock lock(&mutex_);
    return lifetime_.Await(mutex_, has_turn);
  };
  storing_.acquire();
  mutex_.Lock();
  being_stored_.insert(batch.number);
  absl::Status status = upload.is_slow() ? lifetime_.Await(mutex_, has_turn) : absl::OkStatus();
  mutex_.Unlock();
  if (status.ok()) status = upload.Store(between_groups);
  storing_.release();
  const absl::MutexLock lock(&mutex_);
  being_stored_.erase(batch.number);
  return status;
}

absl::Status Pipeline::Commit(const Batch& batch, Upload& upload, pb::CommitResponse& response) {
  while (true) {
    if (upload.awaits_others()) {
      RETURN_IF_ERROR(lifetime_.Pause(kAwaitInterval));
    } else {
      ASSIGN_OR_RETURN(response, context_.Send(upload.MakeCommit(), call_deadline_));
      if (!response.chunks_missing()) return absl::OkStatus();
      upload.DropRefusedStripes(response);
    }
    RETURN_IF_ERROR(upload.FindMissing([](const ChunkedBatch::ChunkKey&) { return false; }));
    RETURN_IF_ERROR(Store(batch, upload));
  }
}

}  // namespace evenfs::client
