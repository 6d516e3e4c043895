#include <sys/stat.h>

#include <iostream>

#include "common/base/detached_task.h"
#include "common/process/signals.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "fuse/mount_table.h"
#include "tools/flags/shared_flags.h"
#include "tools/http/site.h"
#include "tools/run/embedded_volume.h"
#include "tools/run/mounting.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct UpFlags {
  std::string mount_point;
  std::optional<std::string> data;
  std::optional<std::string> nodes;
  std::vector<std::string> disks;
  std::vector<std::string> added_disks;
  std::optional<std::string> listen;
  std::optional<std::string> advertise;
  bool new_admin_token = false;
  server::VolumeFlags volume;
  server::MaintenanceFlags maintenance;
  bool no_deltas = false;
  MountFlags mount;
  KeyFlag key;
  ImportKeyFlag import_key;
  bool no_key = false;
  SecurityFlags security;
  HttpFlags http;
};

// A drive that fails or hangs is left out and reported in `left_out`, because an existing volume
// can start without it.
absl::StatusOr<std::vector<Path>> ResolveDisks(const std::vector<std::string>& disks,
                                               const Path& mount_point, absl::Status& left_out) {
  std::vector<DetachedTask<absl::StatusOr<Path>>> tasks;
  tasks.reserve(disks.size());
  for (const std::string& disk : disks)
    tasks.emplace_back([=] { return ResolveOutside(disk, mount_point); });
  const absl::Time end = MonotonicNow() + DriveSet::kDiskTimeout;
  std::vector<Path> resolved;
  for (size_t i = 0; i < disks.size(); ++i) {
    const absl::StatusOr<Path>* path = tasks[i].Await(end - MonotonicNow());
    if (path == nullptr) {
      left_out.Update(Error(Code::kUnavailable, "{} does not answer", disks[i]));
    } else if (path->ok()) {
      resolved.push_back(**path);
    } else {
      if (!IsDiskError(path->status())) return path->status();
      left_out.Update(path->status());
    }
  }
  return resolved;
}

absl::Status ParseNetwork(const UpFlags& flags, EmbeddedVolume::Options& options) {
  const bool has_tls = flags.listen && !flags.security.insecure();
  if ((flags.advertise && !flags.listen) || (flags.new_admin_token && !has_tls))
    return absl::InvalidArgumentError("--advertise and --new-admin-token go with --listen and TLS");
  if (!flags.listen) return absl::OkStatus();
  ASSIGN_OR_RETURN(const rpc::Address address, rpc::Address::Parse(*flags.listen));
  if (address.is_unix())
    return absl::InvalidArgumentError("--listen takes HOST:PORT or :PORT, like :7400");
  options.listen = address;
  options.advertised_host = flags.advertise.value_or("");
  RETURN_IF_ERROR(Annotate(address.Advertised(options.advertised_host).status(), "--advertise"));
  if (has_tls)
    options.authority = {.new_admin_token = flags.new_admin_token, .has_owner_token = true};
  return absl::OkStatus();
}

absl::StatusOr<EmbeddedVolume::Options> ParseOptions(const UpFlags& flags,
                                                     const Path& mount_point) {
  EmbeddedVolume::Options options{.volume = flags.volume};
  if (flags.data) {
    options.directory = *flags.data;
  } else {
    ASSIGN_OR_RETURN(const Path root, DefaultStateRoot());
    options.directory = root / "volume";
  }
  ASSIGN_OR_RETURN(options.directory, ResolveOutside(options.directory, mount_point));
  if (flags.nodes) {
    if (!flags.disks.empty()) {
      return absl::InvalidArgumentError("give --nodes or --disk, not both: each disk is one node");
    }
    const absl::StatusOr<uint32_t> count = ParseCount(*flags.nodes);
    RETURN_IF_ERROR(Annotate(count.status(), "--nodes"));
    options.layout.nodes = *count;
  }
  ASSIGN_OR_RETURN(options.layout.disks,
                   ResolveDisks(flags.disks, mount_point, options.layout.left_out));
  absl::Status not_added;
  ASSIGN_OR_RETURN(options.added_disks, ResolveDisks(flags.added_disks, mount_point, not_added));
  RETURN_IF_ERROR(Annotate(not_added, "--add-disk"));
  options.no_deltas = flags.no_deltas;
  ASSIGN_OR_RETURN(options.maintenance, server::MaintenanceOptions::Parse(flags.maintenance));
  ASSIGN_OR_RETURN(options.key_file, flags.key.Read());
  ASSIGN_OR_RETURN(options.imported_key, flags.import_key.Read(options.key_file));
  if (flags.no_key && options.key_file)
    return absl::InvalidArgumentError("give --key-file or --no-key, not both");
  if (options.imported_key && !flags.no_key && !options.key_file)
    return absl::InvalidArgumentError("--import-key needs --key-file, or else --no-key");
  options.without_key = flags.no_key;
  RETURN_IF_ERROR(ParseNetwork(flags, options));
  return options;
}

absl::Status AnnounceNetwork(const EmbeddedVolume& volume) {
  const server::MetaServer& server = volume.server();
  if (!server.address().is_unix()) {
    std::cout << fmt::format("It is listening on {}.", server.address().ToString())
              << (server.owner_token() ? " 'evenfs client add NAME' lets a machine back up to it.\n"
                                       : " Anyone who can reach that can read and delete it.\n");
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(const bool has_served, server.HasUsedTls());
  if (has_served) std::cout << "Other machines cannot reach it, because --listen was not given.\n";
  return absl::OkStatus();
}

absl::Status Announce(const EmbeddedVolume& volume, client::ServerLink& server,
                      const Path& mount_point, const Deadline& deadline) {
  ASSIGN_OR_RETURN(const auto status, server.Call(pb::GetStatusRequest(), deadline));
  const pb::Health& health = status.health();
  std::cout << fmt::format("{} the volume in {}, and mounted it at {}.\nIt is {}: {}.\n",
                           volume.is_new() ? "Made" : "Opened",
                           Printable(volume.directory().string()), Printable(mount_point.string()),
                           health.state(), Printable(health.summary()));
  if (!health.warning().empty()) {
    std::cout << "But " << health.warning() << ".\n"
              << "For a volume that outlives a disk, make it with one --disk for each drive.\n";
  }
  return AnnounceNetwork(volume);
}

absl::StatusOr<ExitCode> Up(const UpFlags& flags) {
  ASSIGN_OR_RETURN(auto mount_options, client::MountOptions::Parse(flags.mount.options));
  if (flags.no_key) mount_options.for_kernel.emplace_back("ro");
  ASSIGN_OR_RETURN(const Path mount_point, fuse::ResolveMountPoint(flags.mount_point));
  if (mount_options.remount) return Remount(mount_point, mount_options);
  ASSIGN_OR_RETURN(Launch launch, Launch::Begin(flags.mount.foreground));
  ASSIGN_OR_RETURN(const EmbeddedVolume::Options options, ParseOptions(flags, mount_point));
  // Any failure to make it is explained by Prepare.
  if (options.listen) mkdir(mount_point.c_str(), 0755);
  RETURN_IF_ERROR(fuse::Mount::Prepare(mount_point));
  RETURN_IF_ERROR(DataDirectory::AwaitPredecessor(options.directory, kUnmountGrace, IsStopPending));
  ASSIGN_OR_RETURN(auto port, HttpSite::Bind(flags.http));
  ASSIGN_OR_RETURN(const auto volume, EmbeddedVolume::Claim(options));
  ASSIGN_OR_RETURN(const rpc::Address address, volume->private_socket());
  ASSIGN_OR_RETURN(const auto mount,
                   fuse::Mount::Attach(mount_point, address.ToString(), mount_options));
  RETURN_IF_ERROR(volume->Start());
  ASSIGN_OR_RETURN(
      auto link, client::ServerLink::Connect({address}, /*credentials=*/nullptr, options.key_file,
                                             Deadline(mount_options.start_timeout(), IsStopPending),
                                             /*may_lack_key=*/flags.no_key));
  client::ServerLink& server = *link;
  ASSIGN_OR_RETURN(const auto client,
                   client::Client::Start(std::move(link), volume->directory() / "mount",
                                         mount_point, mount_options, IsStopPending));
  RETURN_IF_ERROR(Announce(*volume, server, mount_point, client->MakeDeadline(IsStopPending)));
  const auto site = HttpSite::Serve(
      std::move(port), {.volume = std::bind_front(&server::MetaServer::Describe, &volume->server()),
                        .mount = &client->backlog()});
  return ServeMount(*mount, *client, volume->claimed_directory(), launch);
}

}  // namespace

void AddUp(const Command& parent) {
  const Command command = parent.Verb(
      "up", "Make or reopen a whole volume on this machine, and mount it",
      fmt::format(
          "The nodes, disks and volume options are stored when the volume is made; later, --data\n"
          "alone reopens it, but --key-file and --listen are needed at each start. 'evenfs down'\n"
          "stops it. The log is evenfs.log in the data directory.\n\n"
          "{}\nExample:\n"
          "  evenfs up /mnt/backup --code 2+1 --disk /srv/a --disk /srv/b --disk /srv/c",
          kMountOptionsHelp));
  auto flags = std::make_shared<UpFlags>();
  command.Required("MOUNTPOINT", "", flags->mount_point,
                   "An existing directory; with --listen it is made if it is missing");
  command.Optional("--data", "DIR", flags->data,
                   "Holds the metadata, the journal, and the nodes that have no --disk\n"
                   "(default /var/lib/evenfs/volume, or under ~/.local/state)");
  command.Optional("--nodes", "N", flags->nodes, "How many nodes to keep in --data (default 6)");
  command.Repeated("--disk", "DIR", flags->disks,
                   "A directory on a drive of its own, for one node");
  command.Repeated("--add-disk", "DIR", flags->added_disks, "The same, for a volume that exists");
  command.Optional("--listen", "ADDR", flags->listen,
                   "Also serve other machines, with TLS and tokens, like :7400.\n"
                   "The drives use the next ports.");
  command.Optional("--advertise", "HOST", flags->advertise,
                   "The name by which other machines know this one");
  command.Flag("--new-admin-token", flags->new_admin_token, "Write another meta/admin.token");
  AddVolumeFlags(command, flags->volume);
  flags->key.AddTo(command, "Encrypts a new volume, and is needed to open it again");
  flags->import_key.AddTo(command);
  command.Flag("--no-key", flags->no_key,
               "Run an encrypted copy without its key; the mount then shows only names");
  AddNoDeltasFlag(command, flags->no_deltas);
  AddMaintenanceFlags(command, flags->maintenance);
  flags->mount.AddTo(command);
  flags->security.AddTo(command);
  flags->http.AddTo(command);
  command.OnRun([flags] { return Up(*flags); });
}

}  // namespace evenfs::tools
