#include "tools/flags/shared_flags.h"

#include "common/base/status.h"
#include "common/text/quantities.h"

namespace evenfs::tools {
namespace {

// Returns 0 if the flag was not given.
absl::StatusOr<uint64_t> ParseAmount(const std::string& flag,
                                     const std::optional<std::string>& text,
                                     absl::StatusOr<uint64_t> (*parse)(std::string_view)) {
  if (!text) return 0;
  absl::StatusOr<uint64_t> amount = parse(*text);
  RETURN_IF_ERROR(Annotate(amount.status(), flag));
  if (*amount > 0) return amount;
  return Error(Code::kInvalidArgument, "{} must be greater than 0; raise it, or leave it out",
               flag);
}

}  // namespace

void AddVolumeFlags(const Command& command, server::VolumeFlags& flags) {
  command.Optional("--code", "K+M", flags.code,
                   "Data and parity shards; any M nodes can be lost (default 4+2)");
  command.Optional("--chunking", "KIND:SIZE", flags.chunking,
                   "cdc:SIZE or fixed:SIZE (default cdc:32K)");
  command.Optional("--compression", "CODEC", flags.compression,
                   "zstd, zstd:LEVEL or none (default zstd:2)");
  command.Optional("--placement", "POLICY", flags.placement,
                   "adaptive, cedp, edp, baseline or hash (default adaptive)");
  command.Optional("--features", "SET", flags.features,
                   "current (the default), or none to let older programs use a new volume");
}

void AddNoDeltasFlag(const Command& command, bool& flag) {
  command.Flag("--no-deltas", flag, "Store changed chunks whole, and not as differences");
}

void AddDiskTimeoutFlag(const Command& command, std::optional<std::string>& flag) {
  command.Optional("--disk-timeout", "TIME", flag,
                   "How long a disk may take to answer before it counts as hung (default 20s)");
}

void AddMaintenanceFlags(const Command& command, server::MaintenanceFlags& flags) {
  command.Optional("--repair-delay", "TIME", flags.repair_delay,
                   "How long a node may be down before its shards are rebuilt (default 15m)");
  command.Optional("--gc-delay", "TIME", flags.gc_delay,
                   "How long deleted data keeps its space (default 10m)");
  command.Optional("--scrub-interval", "TIME", flags.scrub_interval,
                   "How often all shards are read (default 14d)\n'never', for any of these three, "
                   "leaves that work to you");
  command.Optional("--scrub-rate", "RATE", flags.scrub_rate,
                   "How fast each node reads then (default 32MB/s)");
  command.Optional("--probe-interval", "TIME", flags.probe_interval,
                   "How often an idle node's speed is measured (default 1d), or 'never'");
  AddDiskTimeoutFlag(command, flags.disk_timeout);
  command.Optional("--hot-space", "SIZE", flags.hot_space,
                   "Space for hot replicas of data that is read often (default none)");
  command.Optional("--hot-reads", "N", flags.hot_reads,
                   "How many reads within the window earn a replica (default 4)");
  command.Optional("--hot-window", "TIME", flags.hot_window,
                   "How long a read counts for that (default 10m)");
  command.Optional("--on-alert", "COMMAND", flags.on_alert,
                   "Run by /bin/sh when health changes or space runs low, with the\nmessage on its "
                   "standard input");
}

void NodeFlags::AddTo(const Command& command) {
  command.Optional("--name", "NAME", name, "What to call the node (at first node1, ...)");
  command.Optional("--capacity", "SIZE", capacity,
                   "The most that it may store, like 500G (at first what the disk holds)");
  command.Optional("--bandwidth", "RATE", bandwidth,
                   "How fast it can be read, like 100Mbit (at first what is measured)");
  command.Optional("--domain", "NAME", domain,
                   "The node's failure domain, such as a host or a rack");
  command.Optional("--pool", "NAME", pool,
                   "The pool that it belongs to (at first the default one)");
}

absl::StatusOr<pb::NodeDescription> NodeFlags::Parse() const {
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseAmount("--capacity", capacity, ParseSize));
  ASSIGN_OR_RETURN(const uint64_t rate, ParseAmount("--bandwidth", bandwidth, ParseRate));
  pb::NodeDescription description;
  description.set_name(name.value_or(""));
  description.set_domain(domain.value_or(""));
  description.set_pool(pool.value_or(""));
  description.set_capacity_bytes(bytes);
  description.set_bandwidth_bytes_per_second(rate);
  return description;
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
    "  wait=SECONDS     How long to wait for the server at the start (default timeout=, or 5)\n"
    "  remount          Change ro, rw, suid, dev or exec on the running mount\n"
    "  bwlimit=RATE     The most to send to the nodes, and to fetch from them, such as 10Mbit\n"
    "  cache=SIZE       Keep what is read in the state directory, across mounts; 0 removes it\n"
    "  known=SIZE       Memory for recognising unchanged large files (default 32M, for 40 GiB)\n"
    "  nfs_export       Refuse the snapshots that not every user of an NFS export may see\n"
    "  noprefetch       Do not read ahead across the files of a directory\n"
    "  nohedge          Wait for a slow node, and do not decode around it\n"
    "  norepack         With an admin's token and a key: do not repack frames for the server\n"
    "  and allow_root, rw, suid, dev, exec, sync, dirsync and the like, as in mount(8)\n";

}  // namespace evenfs::tools
