#include "common/process/signals.h"
#include "fuse/mount_table.h"
#include "tools/flags/shared_flags.h"
#include "tools/http/site.h"
#include "tools/run/mounting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct Flags {
  std::string servers;
  std::string mount_point;
  std::optional<std::string> state;
  MountFlags mount;
  KeyFlag key;
  SecurityFlags security;
  HttpFlags http;
};

// A volume's mounts on this machine have numbered state directories. A directory with a journal to
// replay is chosen first, so that the next mount commits whatever a dead mount left behind.
absl::StatusOr<Path> ChooseStateDirectory(const Path& root, const client::ServerLink& server) {
  std::string volume = server.volume().id();
  if (volume.empty() || !std::ranges::all_of(volume, isalnum)) {
    return absl::InternalError("the server gives its volume a malformed name");
  }
  // A journal is replayed only with a token that could have written it.
  if (server.scope() != Scope{}) volume += fmt::format("-{}", Raw(server.scope()));
  if (server.read_only()) volume += "-ro";
  std::optional<Path> idle;
  for (int number = 1;; ++number) {
    Path path = root / volume / std::to_string(number);
    // Other mounts of the volume mostly go on running, so they get little time to say otherwise.
    RETURN_IF_ERROR(DataDirectory::AwaitPredecessor(path, kUnmountGrace / 10, IsStopPending));
    const absl::StatusOr<bool> claimed = DataDirectory::IsClaimed(path);
    if (absl::IsNotFound(claimed.status())) return idle.value_or(path);
    RETURN_IF_ERROR(claimed.status());
    if (*claimed) continue;
    ASSIGN_OR_RETURN(const bool uncommitted, client::Client::HasUncommitted(path));
    if (uncommitted) return path;
    if (!idle) idle = path;
  }
}

absl::StatusOr<Path> FindStateDirectory(const Flags& flags, const Path& mount_point,
                                        const client::ServerLink& server) {
  if (flags.state) {
    ASSIGN_OR_RETURN(Path state, ResolveOutside(*flags.state, mount_point));
    RETURN_IF_ERROR(DataDirectory::AwaitPredecessor(state, kUnmountGrace, IsStopPending));
    return state;
  }
  ASSIGN_OR_RETURN(const Path root, DefaultStateRoot());
  ASSIGN_OR_RETURN(const Path mounts, ResolveOutside(root / "mounts", mount_point));
  return ChooseStateDirectory(mounts, server);
}

absl::StatusOr<ExitCode> Mount(const Flags& flags) {
  ASSIGN_OR_RETURN(auto options, client::MountOptions::Parse(flags.mount.options));
  ASSIGN_OR_RETURN(const Path mount_point, fuse::ResolveMountPoint(flags.mount_point));
  if (options.remount) return Remount(mount_point, options);
  ASSIGN_OR_RETURN(const auto servers, rpc::Address::ParseList(flags.servers));
  ASSIGN_OR_RETURN(const auto credentials, flags.security.CredentialsFor(servers));
  ASSIGN_OR_RETURN(const auto key_file, flags.key.Read());
  ASSIGN_OR_RETURN(Launch launch, Launch::Begin(flags.mount.foreground));

  RETURN_IF_ERROR(fuse::Mount::Prepare(mount_point));
  ASSIGN_OR_RETURN(auto link,
                   client::ServerLink::Connect(servers, credentials, key_file,
                                               Deadline(options.start_timeout(), IsStopPending)));
  if (link->read_only()) options.for_kernel.emplace_back("ro");
  ASSIGN_OR_RETURN(const Path state, FindStateDirectory(flags, mount_point, *link));
  ASSIGN_OR_RETURN(auto port, HttpSite::Bind(flags.http));
  std::string source;
  for (const rpc::Address& server : servers)
    source += (source.empty() ? "" : ",") + server.ToString();
  ASSIGN_OR_RETURN(const auto mount, fuse::Mount::Attach(mount_point, source, options));
  ASSIGN_OR_RETURN(const auto client, client::Client::Start(std::move(link), state, mount_point,
                                                            options, IsStopPending));
  const auto site = HttpSite::Serve(std::move(port), {.mount = &client->backlog()});
  return ServeMount(*mount, *client, *client->state(), launch);
}

}  // namespace

void AddMount(const Command& parent) {
  const Command command = parent.Verb(
      "mount", "Mount a volume that a cluster serves",
      fmt::format("Returns once the mount answers. It first replays what an earlier mount left in\n"
                  "the journal. The log is evenfs.log in the state directory.\n\n"
                  "{}\nExample:\n  evenfs mount backup1:7400 /mnt/backup --token-file laptop.token",
                  kMountOptionsHelp));
  auto flags = std::make_shared<Flags>();
  command.Required("ADDR", "", flags->servers, "The metadata server: HOST:PORT,... or unix:PATH");
  command.Required("MOUNTPOINT", "", flags->mount_point, "An existing directory");
  command.Optional("--state", "DIR", flags->state,
                   "Holds the journal, of up to about 512 MiB\n"
                   "(default under /var/lib/evenfs/mounts, or under ~/.local/state)");
  flags->key.AddTo(command, "The key of an encrypted volume");
  flags->mount.AddTo(command);
  flags->security.AddTo(command);
  flags->http.AddTo(command);
  command.OnRun([flags] { return Mount(*flags); });
}

}  // namespace evenfs::tools
