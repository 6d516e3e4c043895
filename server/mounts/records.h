// What is stored about mounts, and their sessions.
#pragma once

#include <functional>
#include <map>

#include "proto/mount.pb.h"
#include "server/store/metadata.h"

namespace evenfs::server {

absl::StatusOr<std::map<std::string, pb::MountRecord>> ReadMounts(const Reader& reader);

absl::Status UpdateMount(Metadata& metadata, const std::string& mount,
                         const std::function<void(pb::MountRecord&)>& update);

// Returns the new lapse's number.
absl::StatusOr<uint64_t> OpenLapse(Metadata& metadata, const std::string& mount);
absl::Status CloseLapse(Metadata& metadata, const std::string& mount);

// Shuts out the mount's earlier sessions, so that `last_batch` is the last that they will commit.
absl::Status OpenSession(Metadata& metadata, Scope scope, const pb::OpenSessionRequest& request,
                         pb::OpenSessionResponse& response);

// Fails unless `session` is its mount's latest.
absl::StatusOr<pb::MountRecord> CheckSession(const Reader& reader, const pb::Session& session);

}  // namespace evenfs::server
