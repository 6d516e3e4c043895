#include "fuse/write/committer.h"

#include <algorithm>

namespace evenfs::fuse {
namespace {

constexpr int kLanes = 3;
// A batch that is being stored is held in memory, compressed.
constexpr int kMostStoring = 2;
constexpr unsigned kMostWorkers = 16;

constexpr absl::Duration kCallTimeout = absl::Seconds(120);
constexpr absl::Duration kAwaitInterval = absl::Milliseconds(100);
constexpr absl::Duration kFirstBackoff = absl::Milliseconds(20);
constexpr absl::Duration kLongestBackoff = absl::Seconds(1);

}  // namespace

absl::Status Committer::Turnstile::Await(uint64_t batch, const Deadline& deadline) {
  const absl::MutexLock lock(&mutex_);
  return deadline.Await(mutex_,
                        [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return next_ == batch; });
}

void Committer::Turnstile::Pass() {
  const absl::MutexLock lock(&mutex_);
  ++next_;
}

Committer::Committer(Backlog& backlog, ServerLink& server, CommittedTree& committed,
                     KnownChunks& known, pb::Session session, uint64_t last_committed)
    : backlog_(backlog),
      server_(server),
      committed_(committed),
      known_(known),
      session_(std::move(session)),
      call_deadline_(kCallTimeout, [this] { return stopping_.load(); }),
      lifetime_(absl::InfiniteDuration(), [this] { return stopping_.load(); }),
      workers_("worker", std::clamp(std::thread::hardware_concurrency(), 1U, kMostWorkers)),
      cutter_(server.volume().options(), workers_),
      cutting_(last_committed + 1),
      committing_(last_committed + 1),
      storing_(kMostStoring) {
  for (int lane = 0; lane < kLanes; ++lane) {
    lanes_.emplace_back([this] {
      NameThread("committer");
      while (const std::shared_ptr<const Batch> batch = backlog_.Take()) {
        if (!Process(batch).ok()) return;
      }
    });
  }
}

Committer::~Committer() {
  stopping_ = true;
  backlog_.Stop();
}

absl::Status Committer::Process(const std::shared_ptr<const Batch>& batch) {
  RETURN_IF_ERROR(cutting_.Await(batch->number, lifetime_));
  const uint64_t times_forgotten = committed_.times_forgotten();
  if (std::exchange(times_forgotten_, times_forgotten) != times_forgotten) cutter_.Forget();
  CutBatch cut;
  RETURN_IF_ERROR(Insist(*batch, [&] {
    ASSIGN_OR_RETURN(cut, cutter_.Cut(batch));
    return absl::OkStatus();
  }));
  if (const ChunkCipher* cipher = server_.cipher()) {
    for (CutBatch::Chunk& chunk : cut.chunks) chunk.fingerprint = cipher->Name(chunk.fingerprint);
  }
  Upload upload(cut, server_, session_, workers_, known_, call_deadline_);
  RETURN_IF_ERROR(Insist(*batch, [&] {
    return upload.FindMissing([this](const CutBatch::Name& each) { return IsClaimed(each); });
  }));
  const std::vector<CutBatch::Name> claims = upload.missing();
  {
    const absl::MutexLock lock(&mutex_);
    claimed_.insert(claims.begin(), claims.end());
  }
  cutting_.Pass();

  RETURN_IF_ERROR(Insist(*batch, [&] { return Store(upload); }));

  RETURN_IF_ERROR(committing_.Await(batch->number, lifetime_));
  pb::CommitResponse response;
  RETURN_IF_ERROR(Insist(*batch, [&] { return Commit(upload, response); }));
  LogIfError(upload.Learn(response), "the ids of a batch's chunks");
  committed_.Apply(batch, response);
  server_.NoteCommit(response.commit());
  backlog_.RetireOldest();
  committing_.Pass();
  const absl::MutexLock lock(&mutex_);
  for (const CutBatch::Name& claim : claims) claimed_.erase(claim);
  return absl::OkStatus();
}

absl::Status Committer::Insist(const Batch& batch, absl::FunctionRef<absl::Status()> step) {
  for (absl::Duration backoff = kFirstBackoff;; backoff = std::min(2 * backoff, kLongestBackoff)) {
    const absl::Status status = step();
    RETURN_IF_ERROR(lifetime_.Check());
    backlog_.NoteAttempt(batch, status);
    if (status.ok()) return absl::OkStatus();
    RETURN_IF_ERROR(lifetime_.Pause(backoff));
  }
}

bool Committer::IsClaimed(const CutBatch::Name& chunk) {
  const absl::MutexLock lock(&mutex_);
  return claimed_.contains(chunk);
}

absl::Status Committer::Store(Upload& upload) {
  storing_.acquire();
  absl::Status status = upload.Store();
  storing_.release();
  return status;
}

absl::Status Committer::Commit(Upload& upload, pb::CommitResponse& response) {
  while (true) {
    if (upload.awaits_others()) {
      RETURN_IF_ERROR(lifetime_.Pause(kAwaitInterval));
    } else {
      ASSIGN_OR_RETURN(response, server_.Call<pb::CommitResponse>(upload.MakeCommit(),
                                                                  call_deadline_.Renewed()));
      if (!response.chunks_missing()) return absl::OkStatus();
      upload.DropRefusedStripes(response);
    }
    RETURN_IF_ERROR(upload.FindMissing([](const CutBatch::Name&) { return false; }));
    RETURN_IF_ERROR(Store(upload));
  }
}

}  // namespace evenfs::fuse
