#include "server/maintenance/key_holders.h"

#include "common/base/deadline.h"
#include "proto/repack.pb.h"

namespace evenfs::server {
namespace {

// A holder that is working says so every few seconds.
constexpr absl::Duration kMaxSilence = absl::Seconds(30);
// An idle holder is answered this often, and its token is checked again each time.
constexpr absl::Duration kIdleAnswerInterval = absl::Seconds(5);

}  // namespace

uint32_t KeyHolders::count() const {
  const absl::MutexLock lock(&mutex_);
  return count_;
}

std::shared_ptr<KeyHolders::Task> KeyHolders::Take(const rpc::Call& call) {
  const absl::MutexLock lock(&mutex_);
  const auto is_offered = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) { return offered_ != nullptr; };
  const absl::Status waited =
      Deadline(kIdleAnswerInterval, call.cancelled()).Await(mutex_, is_offered);
  if (!waited.ok() || call.Cancelled()) return nullptr;
  return std::exchange(offered_, nullptr);
}

absl::StatusOr<bool> KeyHolders::Exchange(rpc::Call& call, Task* task) {
  pb::HoldKeyResponse response;
  if (task != nullptr) *response.mutable_order() = task->request;
  pb::HoldKeyRequest request;
  absl::StatusOr<bool> answered;
  while ((answered = call.Write(response) ? call.Read(request) : false).value_or(false) &&
         task != nullptr && request.working()) {
    response.Clear();
    const absl::MutexLock lock(&mutex_);
    if (task->abandoned) break;
    ++task->signs_of_life;
  }
  const absl::MutexLock lock(&mutex_);
  if (task != nullptr && task->abandoned)
    return absl::AbortedError("the server no longer waits for this order");
  if (!answered.value_or(false)) --count_;
  if (task == nullptr) return answered;
  if (!answered.value_or(false)) {
    task->result = absl::UnavailableError("the key holder has gone");
  } else if (!request.error().empty()) {
    task->result = absl::InternalError("the key holder: " + request.error());
  } else {
    task->result = std::move(*request.mutable_result());
  }
  return answered;
}

absl::Status KeyHolders::Serve(rpc::Call& call) {
  pb::HoldKeyRequest first;
  ASSIGN_OR_RETURN(bool is_there, call.Read(first));
  if (is_there) {
    const absl::MutexLock lock(&mutex_);
    ++count_;
  }
  for (std::shared_ptr<Task> task; is_there; task = is_there ? Take(call) : nullptr) {
    ASSIGN_OR_RETURN(is_there, Exchange(call, task.get()));
  }
  return absl::OkStatus();
}

absl::Status KeyHolders::Run(const pb::RewriteChunksRequest& request,
                             pb::RewriteChunksResponse& response,
                             const std::function<bool()>& cancelled) {
  const auto task = std::make_shared<Task>(Task{request});
  const absl::MutexLock lock(&mutex_);
  offered_ = task;
  uint64_t seen = 0;
  const auto is_over = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return task->result.has_value() || (offered_ == task && count_ == 0);
  };
  const auto has_news = [&]() ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return is_over() || task->signs_of_life != seen;
  };
  absl::Status waited;
  for (; waited.ok() && !is_over(); seen = task->signs_of_life)
    waited = Deadline(kMaxSilence, cancelled).Await(mutex_, has_news);
  const bool was_taken = std::exchange(offered_, nullptr) != task;
  if (task->result) {
    ASSIGN_OR_RETURN(response, *std::move(task->result));
    return absl::OkStatus();
  }
  // The holder of a cancelled order is healthy, and the job that comes next may need it.
  if (absl::IsCancelled(waited)) return waited;
  if (was_taken) {
    task->abandoned = true;
    --count_;
  }
  return absl::UnavailableError(was_taken ? "the key holder has stopped answering"
                                          : "no key holder has taken the work");
}

}  // namespace evenfs::server
