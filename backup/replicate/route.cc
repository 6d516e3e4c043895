#include "backup/replicate/route.h"

#include "common/rpc/call/failures.h"

namespace evenfs::backup {
namespace {

constexpr const char* kEndsRun = "evenfs/ends-replication";

// Both are empty for a plain volume.
bool HaveSameKey(const client::ServerLink& source, const client::ServerLink& target) {
  return source.key_volume() == target.key_volume();
}

const ChunkCipher* CipherOf(const client::ServerLink& own, const client::ServerLink& other) {
  return own.cipher() == nullptr && HaveSameKey(own, other) ? other.cipher() : own.cipher();
}

absl::Status FromVolume(const absl::Status& failure, std::string_view volume, bool ends_run) {
  if (failure.ok() || absl::IsCancelled(failure)) return failure;
  absl::Status named = absl::IsUnimplemented(failure)
                           ? Error(Code::kUnimplemented,
                                   "{}'s evenfs is too old for replication; upgrade it", volume)
                           : Annotate(rpc::AdviseIfUnreachable(failure), volume);
  return ends_run ? Tagged(std::move(named), kEndsRun) : named;
}

}  // namespace

absl::Status Route::CheckKeys(const client::ServerLink& source, const client::ServerLink& target) {
  if (HaveSameKey(source, target)) return absl::OkStatus();
  if (source.lacks_key()) {
    return absl::FailedPreconditionError(
        "the source is encrypted, and the target was not made with its key; give the source's with "
        "--from-key-file, or make the target from 'evenfs key export'");
  }
  if (!target.lacks_key()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "the target is encrypted, and was not made with the source's key; give the target's with "
      "--key-file");
}

Route::Route(Ends ends, Deadline deadline)
    : ends_(std::move(ends)),
      deadline_(std::move(deadline)),
      changes_key_(!HaveSameKey(source(), target())),
      source_cipher_(CipherOf(source(), target())),
      target_cipher_(CipherOf(target(), source())) {}

absl::Status Route::FromSource(const absl::Status& failure) {
  return FromVolume(failure, "the source",
                    !absl::IsNotFound(failure) && !absl::IsDataLoss(failure));
}

absl::Status Route::FromTarget(const absl::Status& failure) {
  const bool is_of_snapshot = absl::IsDataLoss(failure) || absl::IsAlreadyExists(failure) ||
                              absl::IsFailedPrecondition(failure);
  // The target calls what it was sent an invalid argument, but the command was used rightly.
  if (absl::IsInvalidArgument(failure))
    return FromVolume(absl::DataLossError(failure.message()), "the target", false);
  return FromVolume(failure, "the target", !is_of_snapshot);
}

bool Route::EndsRun(const absl::Status& failure) {
  return absl::IsCancelled(failure) || HasTag(failure, kEndsRun);
}

absl::Status Route::Charge(uint64_t bytes) {
  NoteReceived(bytes);
  return Deadline(absl::InfiniteDuration(), [&] { return deadline_.Cancelled(); })
      .Pause(source().nodes().downlink().Charge(bytes));
}

absl::Status Route::DescribeAtSource(std::span<const ChunkId> ids,
                                     pb::DescribeChunksRequest::Extent extent,
                                     ChunkCatalog& catalog) {
  const uint64_t before = catalog.received_bytes;
  RETURN_IF_ERROR(FromSource(catalog.Add(source(), ids, extent, deadline_)));
  return Charge(catalog.received_bytes - before);
}

}  // namespace evenfs::backup
