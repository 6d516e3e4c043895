#include "client/session/opening.h"

#include <spdlog/spdlog.h>

#include <fstream>

#include "common/io/envelope.h"
#include "common/text/text.h"

namespace evenfs::client {
namespace {

// The state directory remembers several sessions, because a start can fail after recording its
// session, and the server may or may not have heard of that session.
constexpr int kMaxMarkedSessions = 16;

absl::StatusOr<pb::Identity> MakeIdentity(const DataDirectory& state, const ServerLink& server,
                                          pb::Identity identity = {}) {
  identity.set_volume(server.volume().id());
  identity.set_id(RandomIdentity());
  identity.set_scope(Raw(server.scope()));
  RETURN_IF_ERROR(state.WriteIdentity(identity));
  return identity;
}

absl::StatusOr<pb::Identity> Identify(const DataDirectory& state, const ServerLink& server) {
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, state.ReadIdentity(identity));
  if (!known) return MakeIdentity(state, server);
  if (identity.volume() == server.volume().id()) {
    if (identity.scope() == Raw(server.scope())) return identity;
    return Error(Code::kFailedPrecondition,
                 "{} was used with a token for another directory of the volume; give such a token, "
                 "or choose another --state directory",
                 state.path().string());
  }
  return Error(Code::kFailedPrecondition,
               "{} belongs to volume {}, but the server keeps volume {}; check the address, or "
               "choose another --state directory",
               state.path().string(), identity.volume(), server.volume().id());
}

// Identifies the boot, the host and the path. If these are unchanged since the last session,
// holding the directory's lock proves that the earlier sessions have ended.
std::string PlaceOf(const DataDirectory& state) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  return fmt::format("{} {} {}", boot, HostName(), state.path().string());
}

// Lists the state directory's earlier sessions in `request`, and records the new session in the
// directory. The server uses that list to recognize a copy of a state directory. If the record
// cannot be written, as on a full disk, it is removed so that the directory is not mistaken for a
// copy.
absl::Status MarkSession(const DataDirectory& state, pb::OpenSessionRequest& request) {
  const Path path = state.path() / "sessions";
  pb::SessionMark mark;
  const absl::Status loaded = LoadEnvelope(LocalDisk(), path, kSessionMarkFormat, mark);
  if (!absl::IsNotFound(loaded))
    LogIfError(loaded, "cannot tell whether the state directory is a copy");
  *request.mutable_earlier_sessions() = mark.sessions();
  request.set_earlier_ended(mark.place() == PlaceOf(state));
  if (mark.sessions_size() >= kMaxMarkedSessions)
    mark.mutable_sessions()->erase(mark.sessions().begin());
  mark.add_sessions(request.session().id());
  mark.set_place(PlaceOf(state));
  const absl::Status written = LocalDisk().WriteAtomically(path, Enclose(kSessionMarkFormat, mark));
  LogIfError(written, "cannot note the session in the state directory");
  request.set_marked(written.ok());
  return written.ok() ? written : RemoveTree(path);
}

// Finds out which mount id wrote the journal. It can be the directory's former id, if a start
// failed after taking a new id but before rewriting the journal under it.
absl::StatusOr<Writer> FindWriter(const DataDirectory& state, const pb::Identity& identity,
                                  const pb::OpenSessionResponse& response) {
  Writer own{identity.id(), response};
  Writer former{identity.former_id()};
  if (former.mount.empty() || !former.record.ParseFromString(identity.former_record())) return own;
  const Path directory = JournalDirectory(state.path());
  ASSIGN_OR_RETURN(const auto numbers, Journal::ListSegments(LocalDisk(), directory));
  for (const uint64_t number : numbers) {
    ASSIGN_OR_RETURN(auto file, LocalDisk().Open(Journal::SegmentPath(directory, number)));
    // Replay deals with a header that cannot be read.
    const absl::StatusOr<Segment> segment = Segment::Open(std::move(file));
    if (segment.ok()) return segment->header().mount() == former.mount ? former : own;
  }
  return own;
}

pb::OpenSessionRequest MakeOpenRequest(const ServerLink& server, const std::string& mount,
                                       const std::string& mount_point, bool read_only) {
  pb::OpenSessionRequest request;
  request.set_volume(server.volume().id());
  request.mutable_session()->set_mount(mount);
  request.mutable_session()->set_id(RandomNumber());
  request.mutable_place()->set_host(Printable(HostName()));
  request.mutable_place()->set_mount_point(mount_point);
  request.set_read_only(read_only);
  return request;
}

}  // namespace

absl::StatusOr<OpenedSession> OpenSession(ServerLink& server, const DataDirectory& state,
                                          const Path& mount_point, bool read_only,
                                          const Deadline& deadline) {
  ASSIGN_OR_RETURN(pb::Identity identity, Identify(state, server));
  pb::OpenSessionRequest request = MakeOpenRequest(server, identity.id(), mount_point, read_only);
  request.mutable_place()->set_state_directory(state.path());
  RETURN_IF_ERROR(MarkSession(state, request));
  ASSIGN_OR_RETURN(auto response, server.CallWithRetry(request, deadline));
  if (response.id_taken()) {
    spdlog::warn(
        "{} is a copy of a state directory that another mount has used, so it gets a new id",
        state.path().string());
    identity.set_former_id(identity.id());
    identity.set_former_record(response.SerializeAsString());
    ASSIGN_OR_RETURN(identity, MakeIdentity(state, server, identity));
    request.mutable_session()->set_mount(identity.id());
    request.clear_earlier_sessions();
    ASSIGN_OR_RETURN(response, server.CallWithRetry(request, deadline));
  }
  ASSIGN_OR_RETURN(Writer writer, FindWriter(state, identity, response));
  return OpenedSession{request.session(), std::move(response), std::move(writer)};
}

absl::StatusOr<OpenedSession> OpenTemporarySession(ServerLink& server, const std::string& label,
                                                   bool read_only, const Deadline& deadline) {
  const pb::OpenSessionRequest request =
      MakeOpenRequest(server, RandomIdentity(), label, read_only);
  ASSIGN_OR_RETURN(auto response, server.CallWithRetry(request, deadline));
  return OpenedSession{request.session(), std::move(response)};
}

}  // namespace evenfs::client
