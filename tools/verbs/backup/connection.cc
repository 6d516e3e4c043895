#include "tools/verbs/backup/connection.h"

#include <sys/stat.h>

#include <algorithm>

#include "absl/strings/str_replace.h"
#include "common/process/environment.h"
#include "common/process/limits.h"
#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "fuse/mount_table.h"
#include "tools/run/mounting.h"

namespace evenfs::tools {
namespace {

using ServerPointer = std::unique_ptr<client::ServerLink>;

// Returns nullopt if the path lies in no evenfs mount.
absl::StatusOr<std::optional<fuse::MountEntry>> FindMountOf(const Path& resolved) {
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  for (auto mount = mounts.rbegin(); mount != mounts.rend(); ++mount) {
    if (fuse::IsWithin(resolved, mount->mount_point)) return *mount;
  }
  return std::nullopt;
}

// Follows symbolic links only until the path enters a mount. Those in the volume are part of what
// was backed up, and mean something on another machine or at another time.
absl::StatusOr<Path> ResolveUpToMount(const Path& path) {
  std::error_code error;
  const Path absolute = std::filesystem::absolute(path, error);
  if (error) return SystemError(error.value(), path.string());
  Path resolved = "/";
  for (const Path& name : absolute.relative_path()) {
    if (name.empty() || name == ".") continue;
    ASSIGN_OR_RETURN(const auto mount, FindMountOf(resolved));
    resolved = name == ".." ? resolved.parent_path() : resolved / name;
    ASSIGN_OR_RETURN(resolved, mount ? resolved : fuse::ResolveMountPoint(resolved));
  }
  return resolved;
}

// Starts from the deepest directory on the path that exists.
absl::StatusOr<backup::Location> LocateInMount(const Path& path, const fuse::MountEntry& mount) {
  backup::Location location;
  Path reached = mount.mount_point;
  for (const Path& name : "." / path.lexically_relative(mount.mount_point)) {
    struct stat about{};
    reached /= name;
    if (location.names.empty() && lstat(reached.c_str(), &about) != 0 &&
        (errno != ENOENT || location.base == kNoInode)) {
      return SystemError(errno, reached.string());
    }
    if (about.st_mode != 0 && about.st_dev != mount.device) {
      return Error(Code::kFailedPrecondition,
                   "{} is in another file system, which is mounted over the volume", path.string());
    }
    if (S_ISDIR(about.st_mode)) {
      location.base = InodeId{about.st_ino};
    } else {
      location.names.push_back(name);
    }
  }
  return location;
}

absl::StatusOr<backup::Location> LocateInVolume(const std::string& path,
                                                const client::ServerLink& server) {
  Path rest = Path(path).lexically_normal();
  // A confined token sees the snapshots and its own directory at the root too, as its mounts do.
  const bool is_own =
      !rest.has_relative_path() || *rest.relative_path().begin() == kSnapshotDirectoryName;
  if (server.scope() != Scope{} && !is_own) {
    if (server.scope_path().empty() || !fuse::IsWithin(rest, server.scope_path())) {
      return Error(Code::kPermissionDenied, "{} lies outside {}, to which the token is confined",
                   path, server.scope_path().empty() ? "the directory" : server.scope_path());
    }
    rest = rest.lexically_relative(server.scope_path());
  }
  backup::Location location{RootOf(server.scope())};
  for (const Path& name : rest.relative_path()) {
    if (!name.empty() && name != ".") location.names.push_back(name);
  }
  return location;
}

absl::StatusOr<ServerPointer> ConnectWithFlags(const ConnectionFlags& flags,
                                               const ConnectionUse& use, const Deadline& deadline) {
  ASSIGN_OR_RETURN(const Servers servers, flags.admin.FindServers());
  ASSIGN_OR_RETURN(const auto key_file, flags.key.Read());
  return client::ServerLink::Connect(servers.addresses, servers.credentials, key_file, deadline,
                                     use.may_lack_key);
}

absl::StatusOr<ServerPointer> ConnectAsMount(const fuse::MountEntry& mount,
                                             const ConnectionFlags& flags, const ConnectionUse& use,
                                             client::MountOptions& options,
                                             const Deadline& deadline) {
  ASSIGN_OR_RETURN(const fuse::MountControl control, OpenControl(mount.mount_point));
  RETURN_IF_ERROR(control.WriteMappedPages());
  const absl::StatusOr<pb::MountReport> secrets = control.ReportWithSecrets();
  if (!secrets.ok()) {
    absl::StatusOr<ServerPointer> link = ConnectWithFlags(flags, use, deadline);
    if (link.ok()) return link;
    return Error(link.status().code(),
                 "{} (the mount lends its token and key only to root and to its owner, and only if "
                 "it is of this version)",
                 Message(link.status()));
  }
  if (!flags.bandwidth_limit) options.bytes_per_second = secrets->bytes_per_second();
  ASSIGN_OR_RETURN(auto servers, rpc::Address::ParseList(mount.servers));
  const SecurityFlags& security = flags.admin.security;
  ASSIGN_OR_RETURN(const auto own_token, security.has_token_file() || use.prefers_own_token
                                             ? security.FindToken()
                                             : std::nullopt);
  rpc::SharedCredentials credentials;
  if (!secrets->token().empty()) {
    ASSIGN_OR_RETURN(Token token, own_token ? *own_token : Token::Parse(secrets->token()));
    credentials = std::make_shared<const rpc::Credentials>(std::move(token));
  }
  std::optional<Key> key;
  if (!secrets->volume_key().empty()) {
    ASSIGN_OR_RETURN(key, Key::From(secrets->volume_key()));
  }
  ASSIGN_OR_RETURN(ServerPointer link, client::ServerLink::ConnectWithKey(
                                           servers, credentials, secrets->volume(), key, deadline));
  if (!link->lacks_key()) return link;
  // The mount runs with --no-key.
  ASSIGN_OR_RETURN(const auto key_file, flags.key.Read());
  return client::ServerLink::Connect(std::move(servers), credentials, key_file, deadline,
                                     use.may_lack_key);
}

absl::StatusOr<client::MountOptions> ParseClientOptions(const ConnectionFlags& flags,
                                                        const ConnectionUse& use) {
  std::vector<std::string> words = {use.writes ? "rw" : "ro"};
  if (flags.bandwidth_limit) words.push_back("bwlimit=" + *flags.bandwidth_limit);
  if (flags.timeout) {
    const absl::StatusOr<absl::Duration> time = ParseDuration(*flags.timeout);
    RETURN_IF_ERROR(Annotate(time.status(), "--timeout"));
    if (*time < absl::Seconds(1) || *time > absl::Hours(24 * 365))
      return absl::InvalidArgumentError("--timeout must be from a second to a year, like 10min");
    words.push_back(fmt::format("timeout={}", absl::ToInt64Seconds(*time)));
  }
  absl::StatusOr<client::MountOptions> options = client::MountOptions::Parse(words);
  if (!options.ok())
    return absl::InvalidArgumentError(
        absl::StrReplaceAll(options.status().message(), {{"-o ", "--"}}));
  options->prefetch_across_files = false;
  options->recipe_detail = use.detail;
  return options;
}

}  // namespace

void ConnectionFlags::AddTo(const Command& command) {
  admin.AddWithoutPath(command);
  key.AddTo(command, "The key of an encrypted volume, with --server");
  command.Optional("--bwlimit", "RATE", bandwidth_limit,
                   "Use at most this much of the link, like 10Mbit");
  command.Optional("--timeout", "TIME", timeout,
                   "How long to wait for a server that is away (default 60s)");
}

absl::StatusOr<Link> Reach(const std::string& path, ConnectionFlags& flags,
                           const ConnectionUse& use) {
  RETURN_IF_ERROR(RaiseLimits());
  ASSIGN_OR_RETURN(client::MountOptions options, ParseClientOptions(flags, use));
  const Deadline deadline(options.start_timeout(), IsStopPending);
  const bool has_server = flags.admin.server || !GetEnv("EVENFS_SERVER").empty();
  // A path from the volume's root need not make sense on this machine.
  const absl::StatusOr<Path> resolved = ResolveUpToMount(path);
  if (!has_server) RETURN_IF_ERROR(resolved.status());
  ASSIGN_OR_RETURN(const auto mount, FindMountOf(resolved.value_or("")));
  Link link{.is_in_mount = mount.has_value()};
  if (mount) {
    if (flags.admin.server.value_or(mount->servers) != mount->servers)
      return Error(Code::kInvalidArgument,
                   "{} is in a volume that is mounted from {}; leave --server out", path,
                   mount->servers);
    if (use.writes && std::ranges::count(mount->options, "ro") > 0)
      return Error(Code::kFailedPrecondition, "{} is mounted read-only",
                   mount->mount_point.string());
    flags.admin.server.reset();
    flags.admin.path = mount->mount_point;
    ASSIGN_OR_RETURN(link.server, ConnectAsMount(*mount, flags, use, options, deadline));
    ASSIGN_OR_RETURN(link.location, LocateInMount(*resolved, *mount));
  } else if (!has_server) {
    return Error(Code::kNotFound,
                 "{} is not in a mounted volume; mount it with 'evenfs up' or 'evenfs mount', or "
                 "give --server ADDR",
                 path);
  } else if (!path.starts_with('/')) {
    return Error(Code::kInvalidArgument,
                 "{} is in no mounted volume; a path from the volume's root starts with /", path);
  } else {
    ASSIGN_OR_RETURN(link.server, ConnectWithFlags(flags, use, deadline));
    ASSIGN_OR_RETURN(link.location, LocateInVolume(path, *link.server));
  }
  if (use.writes && link.server->read_only())
    return absl::PermissionDeniedError("the token is read-only; give one that may write");
  link.location.shown = path;
  link.options = std::move(options);
  return link;
}

absl::StatusOr<Connection> Connect(const std::string& path, ConnectionFlags& flags,
                                   const ConnectionUse& use) {
  ASSIGN_OR_RETURN(Link link, Reach(path, flags, use));
  ASSIGN_OR_RETURN(auto client, client::Client::StartInMemory(std::move(link.server), use.label,
                                                              link.options, IsStopPending));
  return Connection{std::move(client), std::move(link.location)};
}

pb::Place PlaceOf(const backup::Location& location) {
  pb::Place place;
  place.set_directory(Raw(location.base));
  place.mutable_names()->Add(location.names.begin(), location.names.end());
  return place;
}

bool IsMountOf(const client::Client& client, dev_t device) {
  // A mount that cannot be asked is walked like any other, and its errors are then reported.
  for (const fuse::MountEntry& mount :
       fuse::ListMounts().value_or(std::vector<fuse::MountEntry>())) {
    if (mount.device != device) continue;
    const auto control = fuse::MountControl::Open(mount.mount_point);
    const auto report = control.ok() ? control->Report() : control.status();
    if (!report.ok()) continue;
    if (!report->volume().empty()) return report->volume() == client.volume().id();
    // An older mount does not say, but its state directory does.
    return DataDirectory::VolumeOf(report->state_directory()).value_or("") == client.volume().id();
  }
  return false;
}

const std::string_view kConnectionHelp =
    "A path in a mounted volume uses that mount's token and key, for root and for the mount's "
    "owner.\n"
    "With --server, the path starts at the volume's root, and no mount is needed.\n";

}  // namespace evenfs::tools
