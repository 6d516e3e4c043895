// Reads and changes the stored records of mounts and their sessions.
#pragma once

#include <functional>
#include <map>

#include "proto/mount.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

absl::StatusOr<std::map<std::string, pb::MountRecord>> ReadMounts(const Reader& reader);

// Whether the client is a mount. Any other is a command such as `evenfs backup`, which never uses
// its id again, and has nothing left to commit once its process has ended.
inline bool HasJournal(const pb::MountRecord& record) {
  return !record.place().state_directory().empty();
}

absl::Status UpdateMount(Metadata& metadata, const std::string& mount,
                         const std::function<void(pb::MountRecord&)>& update);

// Records that a mount has renewed, in case it had been marked as expired or forgotten.
absl::Status NoteReturn(Metadata& metadata, const std::string& mount);

// Records a running mount's program version, in case it opened its session with an older server.
absl::Status NoteProgram(Metadata& metadata, const std::string& mount, const pb::Program& program);
// Records that the mount has lost its leases, so that its batches are merged until
// CloseLeaseExpiry. Returns the number of this lease expiry.
absl::StatusOr<uint64_t> OpenLeaseExpiry(Metadata& metadata, const std::string& mount);
absl::Status CloseLeaseExpiry(Metadata& metadata, const std::string& mount);

// Starts a session and fences off the mount's earlier ones, so that the response's `last_batch` is
// the last batch that they will ever commit. If the request comes from a cloned state directory,
// sets `id_taken` in the response and changes nothing. `answers` says whether the mount's latest
// session is still running.
absl::Status OpenSession(Metadata& metadata, Scope scope, const pb::Program& program,
                         const pb::OpenSessionRequest& request, bool answers,
                         pb::OpenSessionResponse& response);

// Records the request's batch as the last one that the mount has committed.
void NoteBatch(const pb::CommitRequest& request, uint64_t commit, pb::MountRecord& record);
// Given a batch whose number has been used, returns whether it is the same batch that was
// committed. Assumes so if the request or the record is too old to tell.
bool IsRepeat(const pb::CommitRequest& request, const pb::MountRecord& record);

// Fails unless `session` is its mount's latest.
absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session);

// Records that a mount has ended with everything committed.
absl::Status NoteDeparture(Metadata& metadata, const std::string& mount);

}  // namespace evenfs::server
