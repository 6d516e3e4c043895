#pragma once

#include <functional>

#include "proto/backup.pb.h"
#include "server/sessions/lease_table.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Backups into one directory take turns. The directory's record names the client that has the turn,
// and the turn ends with that client's session. A client that has been silent for the term of a
// lease loses its session along with the turn, so it commits nothing more if it wakes up.
//
// The record also lists the entries that are half done. That list outlives a killed backup, so that
// a snapshot can be marked as incomplete until another backup has finished the work.

// Waits for at most the term of a lease.
absl::Status TakeTurn(Metadata& metadata, LeaseTable& leases, Scope scope,
                      const pb::TakeTurnRequest& request, const std::function<bool()>& cancelled,
                      pb::TakeTurnResponse& response);

// Returns whether no backup into the directory is half done now.
absl::StatusOr<bool> MarkBackup(Transaction& transaction, Scope scope,
                                const pb::MarkBackupRequest& request);

}  // namespace evenfs::server
