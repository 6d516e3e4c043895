#include "tools/cli/shared_flags.h"

#include <cstdlib>
#include <set>

#include "common/rpc/channel.h"
#include "fuse/kernel/mount_table.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kStatusTimeout = absl::Seconds(10);

absl::Status CheckAllowed(const rpc::Address& address, bool insecure) {
  if (address.is_unix() || insecure) return absl::OkStatus();
  return Error(Code::kInvalidArgument,
               "{} is TCP, which evenfs neither encrypts nor authenticates; add --insecure on a "
               "network that you trust, or use unix:PATH",
               address.ToString());
}

absl::StatusOr<std::string> ServersOfPath(const Path& path) {
  ASSIGN_OR_RETURN(const Path resolved, fuse::ResolveMountPoint(path));
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  for (auto mount = mounts.rbegin(); mount != mounts.rend(); ++mount) {
    if (fuse::IsWithin(resolved, mount->mount_point)) return mount->servers;
  }
  return Error(Code::kNotFound,
               "{} is not in a mounted volume; mount it with 'evenfs up' or 'evenfs mount', or "
               "give --server ADDR",
               resolved.string());
}

absl::StatusOr<std::string> ServersOfOnlyVolume() {
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  std::set<std::string> volumes;
  for (const fuse::MountEntry& mount : mounts) volumes.insert(mount.servers);
  if (volumes.size() == 1) return *volumes.begin();
  if (volumes.empty()) {
    return absl::NotFoundError("no volume is mounted; run 'evenfs up', or give --server ADDR");
  }
  return Error(Code::kInvalidArgument,
               "{} volumes are mounted; name one by its mount point, such as {}", volumes.size(),
               mounts[0].mount_point.string());
}

absl::StatusOr<std::vector<rpc::Address>> FindServers(const AdminFlags& flags) {
  if (flags.server && flags.path) {
    return absl::InvalidArgumentError("give either a path or --server, not both");
  }
  if (flags.server) return flags.security.ParseAddresses(*flags.server);
  const char* variable = secure_getenv("EVENFS_SERVER");
  if (!flags.path && variable != nullptr && *variable != '\0') {
    auto servers = flags.security.ParseAddresses(variable);
    RETURN_IF_ERROR(Annotate(servers.status(), "EVENFS_SERVER"));
    return servers;
  }
  // Whoever mounted the volume has already chosen how to reach it.
  ASSIGN_OR_RETURN(const std::string servers,
                   flags.path ? ServersOfPath(*flags.path) : ServersOfOnlyVolume());
  return rpc::Address::ParseList(servers);
}

template <typename Response>
absl::StatusOr<Response> Ask(const AdminFlags& flags, const google::protobuf::Message& request,
                             absl::Duration timeout) {
  ASSIGN_OR_RETURN(const std::vector<rpc::Address> servers, FindServers(flags));
  absl::StatusOr<Response> response;
  for (const rpc::Address& address : servers) {
    response = rpc::Channel({address}).Call<Response>(request, Deadline(timeout));
    if (!rpc::IsUnreachable(response.status())) return response;
  }
  return rpc::AdviseIfUnreachable(response.status());
}

}  // namespace

void AddVolumeFlags(const Command& command, server::VolumeFlags& flags) {
  command.Optional("--code", "K+M", flags.code,
                   "Data and parity shards; any M nodes can be lost (default 4+2)");
  command.Optional("--chunking", "KIND:SIZE", flags.chunking,
                   "cdc:SIZE or fixed:SIZE (default cdc:32K)");
  command.Optional("--compression", "CODEC", flags.compression,
                   "zstd, zstd:LEVEL or none (default zstd:3)");
  command.Optional("--placement", "POLICY", flags.placement,
                   "cedp, edp or baseline (default cedp)");
}

void SecurityFlags::AddTo(const Command& command) {
  command.Flag("--insecure", insecure, "Allow TCP, with neither encryption nor credentials");
}

absl::StatusOr<rpc::Address> SecurityFlags::ParseAddress(const std::string& text) const {
  ASSIGN_OR_RETURN(rpc::Address address, rpc::Address::Parse(text));
  RETURN_IF_ERROR(CheckAllowed(address, insecure));
  return address;
}

absl::StatusOr<std::vector<rpc::Address>> SecurityFlags::ParseAddresses(
    const std::string& text) const {
  ASSIGN_OR_RETURN(std::vector<rpc::Address> addresses, rpc::Address::ParseList(text));
  for (const rpc::Address& address : addresses) RETURN_IF_ERROR(CheckAllowed(address, insecure));
  return addresses;
}

void MountFlags::AddTo(const Command& command) {
  command.Repeated("-o", "OPTION,...", options, "Mount options, listed below");
  command.Flag("--foreground", foreground, "Keep running here, and log to standard error");
}

const std::string_view kMountOptionsHelp =
    "Mount options:\n"
    "  allow_other      Let other users in, as far as each file's permissions allow\n"
    "  ro               Mount read-only\n"
    "  timeout=SECONDS  How long to wait for a server that is away before failing (default 60)\n"
    "  noprefetch       Do not read ahead across the files of a directory\n"
    "  nohedge          Wait for a slow node, as reads always do\n"
    "  and allow_root, rw, suid, nosuid, dev, nodev, exec, noexec, as in mount(8)\n";

void AdminFlags::AddTo(const Command& command) {
  command.Optional("PATH", "", path, "A mounted volume, or anything in it");
  command.Optional("--server", "ADDR,...", server, "The volume's metadata server");
  command.Flag("--json", json, "Answer in JSON");
  security.AddTo(command);
}

const std::string_view kFindingHelp =
    "Without PATH or --server, the volume is the one at $EVENFS_SERVER, or else the only one\n"
    "that is mounted.\n";

absl::StatusOr<pb::GetStatusResponse> AdminFlags::GetStatus(bool with_mounts) const {
  pb::GetStatusRequest request;
  request.set_with_mounts(with_mounts);
  return Ask<pb::GetStatusResponse>(*this, request, kStatusTimeout);
}

// It takes as long as the volume is large. Pings find a server that has gone.
absl::StatusOr<pb::CheckResponse> AdminFlags::Check(bool deep) const {
  pb::CheckRequest request;
  request.set_deep(deep);
  return Ask<pb::CheckResponse>(*this, request, absl::InfiniteDuration());
}

}  // namespace evenfs::tools
