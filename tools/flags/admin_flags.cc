#include "tools/flags/admin_flags.h"

#include <cstdlib>
#include <set>

#include "common/base/detached_task.h"
#include "common/process/environment.h"
#include "common/rpc/call/failures.h"
#include "common/rpc/method.h"
#include "fuse/control.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kElectionTimeout = absl::Seconds(10);
constexpr absl::Duration kStatusTimeout = absl::Seconds(20);

}  // namespace

absl::StatusOr<pb::MountReport> BorrowSecrets(const Path& mount_point) {
  // A mount that has lost its server may take a minute to open its root.
  constexpr absl::Duration kLendingTimeout = absl::Seconds(5);
  const DetachedTask<absl::StatusOr<pb::MountReport>> asking(
      [mount_point]() -> absl::StatusOr<pb::MountReport> {
        ASSIGN_OR_RETURN(const fuse::MountControl control, fuse::MountControl::Open(mount_point));
        return control.ReportWithSecrets();
      });
  const absl::StatusOr<pb::MountReport>* const report = asking.Await(kLendingTimeout);
  return report != nullptr ? *report : absl::DeadlineExceededError("the mount does not answer");
}

absl::StatusOr<fuse::MountEntry> FindOnlyVolume() {
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  std::set<std::string> volumes;
  for (const fuse::MountEntry& mount : mounts) volumes.insert(mount.servers);
  if (volumes.size() == 1) return mounts[0];
  if (volumes.empty()) {
    return absl::NotFoundError("no volume is mounted; run 'evenfs up', or give --server ADDR");
  }
  return Error(Code::kInvalidArgument,
               "{} volumes are mounted; name one by its mount point, such as {}", volumes.size(),
               mounts[0].mount_point.string());
}

absl::StatusOr<fuse::MountEntry> FindVolumeOf(const Path& path) {
  ASSIGN_OR_RETURN(const Path resolved, fuse::ResolveMountPoint(path));
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  for (auto mount = mounts.rbegin(); mount != mounts.rend(); ++mount) {
    if (fuse::IsWithin(resolved, mount->mount_point)) return *mount;
  }
  return Error(Code::kNotFound,
               "{} is not in a mounted volume; mount it with 'evenfs up' or 'evenfs mount', or "
               "give --server ADDR",
               resolved.string());
}

void AdminFlags::AddTo(const Command& command) {
  command.Optional("PATH", "", path, "A mounted volume, or anything in it");
  AddWithoutPath(command);
}

void AdminFlags::AddWithoutPath(const Command& command) {
  command.Optional("--server", "ADDR,...", server, "The volume's metadata server");
  AddCommonFlags(command);
}

void AdminFlags::AddCommonFlags(const Command& command) {
  command.Flag("--json", json, "Answer in JSON");
  security.AddTo(command);
}

const std::string_view kVolumeLookupHelp =
    "Without PATH or --server, the volume is the one at $EVENFS_SERVER, or else the only one\n"
    "that is mounted. A mount lends its token to root and to its owner.\n";

absl::StatusOr<Servers> AdminFlags::FindServers() const {
  if (server && path) {
    return absl::InvalidArgumentError(
        "give either a path or --server, not both; on a client with nothing mounted, backup.conf "
        "gives --server");
  }
  const std::string variable = GetEnv("EVENFS_SERVER");
  const bool mounted = !server && (path || variable.empty());
  Servers servers;
  if (mounted) {
    ASSIGN_OR_RETURN(const fuse::MountEntry mount, path ? FindVolumeOf(*path) : FindOnlyVolume());
    ASSIGN_OR_RETURN(servers.addresses, rpc::Address::ParseList(mount.servers));
    servers.mount_point = mount.mount_point;
    const auto token = security.FindToken();
    if (token.ok() && !*token) {
      if (security.insecure() || servers.addresses[0].is_unix()) return servers;
      // The volume may have been mounted with --insecure, so it is no error if the mount lends
      // nothing. A server that needs a token will hang up, and FindLeader explains that.
      if (!borrowed_) borrowed_ = BorrowSecrets(mount.mount_point);
      if (borrowed_->ok() && !(*borrowed_)->token().empty()) {
        ASSIGN_OR_RETURN(Token lent, Token::Parse((*borrowed_)->token()));
        servers.credentials = std::make_shared<const rpc::Credentials>(std::move(lent));
      }
      return servers;
    }
  } else {
    auto parsed = rpc::Address::ParseList(server ? *server : variable);
    RETURN_IF_ERROR(server ? parsed.status() : Annotate(parsed.status(), "EVENFS_SERVER"));
    servers.addresses = *std::move(parsed);
  }
  ASSIGN_OR_RETURN(servers.credentials, security.CredentialsFor(servers.addresses));
  return servers;
}

absl::Status AdminFlags::FindLeader(const std::function<absl::Status(rpc::Channel&)>& ask) const {
  ASSIGN_OR_RETURN(const Servers servers, FindServers());
  rpc::Channel channel(servers.addresses, servers.credentials);
  absl::Status failure;
  const Deadline election(kElectionTimeout);
  for (size_t tried = 1;; ++tried) {
    absl::Status status = ask(channel);
    // An older server that stands by does not know the method, and so cannot say that it stands by.
    if (absl::IsUnimplemented(status) && servers.addresses.size() > 1) {
      const auto known = channel.Call(pb::ListNodesRequest(), Deadline(kStatusTimeout));
      if (absl::IsUnavailable(known.status())) status = known.status();
    }
    if (!absl::IsUnavailable(status)) return rpc::AdviseIfUnreachable(status);
    if (servers.credentials == nullptr && borrowed_ && !borrowed_->ok() &&
        rpc::WasHungUpOn(status)) {
      return Error(
          Code::kUnauthenticated,
          "this needs a token, and {} has lent none ({}); run it as root or as the mount's "
          "owner, or give a token with --token-file FILE or EVENFS_TOKEN",
          servers.mount_point.string(), Message(borrowed_->status()));
    }
    failure = rpc::MoreInformative(failure, status);
    if (tried >= servers.addresses.size() &&
        (!rpc::IsNotLeading(failure) || !election.Pause(absl::Milliseconds(100)).ok()))
      return rpc::AdviseIfUnreachable(failure);
  }
}

// A fresh survey or a full list of files takes time in proportion to the volume's size, so those
// requests have no timeout. Pings detect a dead server.
absl::StatusOr<pb::GetStatusResponse> AdminFlags::GetStatus(
    const pb::GetStatusRequest& request) const {
  const bool is_long = request.fresh() || request.files() == pb::GetStatusRequest::ALL_FILES;
  return Ask(request, is_long ? absl::InfiniteDuration() : kStatusTimeout);
}

absl::Status AdminFlags::SetNode(const pb::SetNodeRequest& request) const {
  return Ask(request, kStatusTimeout).status();
}

}  // namespace evenfs::tools
