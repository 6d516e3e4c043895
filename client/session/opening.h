#pragma once

#include "client/journal/replay.h"
#include "client/session/server_link.h"
#include "common/io/data_directory.h"

namespace evenfs::client {

struct OpenedSession {
  pb::Session session;
  pb::OpenSessionResponse response;
  Writer writer;  // The mount that wrote the state directory's journal.
};

// Opens a session under the state directory's mount id. Assigns a new id if the directory has none,
// or if it is a copy of another state directory, as on a cloned machine.
absl::StatusOr<OpenedSession> OpenSession(ServerLink& server, const DataDirectory& state,
                                          const Path& mount_point, bool read_only,
                                          const Deadline& deadline);

// Opens a session under a new random id, for a client that has no state directory. Reports show
// `label` where they would show a mount point.
absl::StatusOr<OpenedSession> OpenTemporarySession(ServerLink& server, const std::string& label,
                                                   bool read_only, const Deadline& deadline);

}  // namespace evenfs::client
