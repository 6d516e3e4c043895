#include <iostream>

#include "common/base/clock.h"
#include "common/base/detached_task.h"
#include "node/storage_node.h"
#include "server/nodes/space.h"
#include "server/recovery/recovery.h"
#include "tools/cli/progress_bar.h"
#include "tools/flags/shared_flags.h"
#include "tools/report/recovery.h"
#include "tools/run/disk_layout.h"
#include "tools/run/socket_directory.h"
#include "tools/verbs/verbs.h"

namespace evenfs::tools {
namespace {

struct RecoverFlags {
  std::string data;
  std::vector<std::string> disks;
  std::vector<std::string> nodes;
  bool force = false;
  bool salvage_again = false;
  bool new_authority = false;
  bool json = false;
  KeyFlag key;
  SecurityFlags security;
};

// The nodes to read from. The node of each --disk runs in this process.
struct Sources {
  std::unique_ptr<SocketDirectory> sockets;
  std::vector<std::unique_ptr<node::StorageNode>> running;
  std::vector<Path> disks;  // The directories of the local nodes, which come first in `addresses`.
  std::vector<rpc::Address> addresses;
  rpc::SharedCredentials credentials;
};

absl::StatusOr<Sources> OpenSources(const RecoverFlags& flags) {
  Sources sources;
  std::vector<rpc::Address> remote;
  for (const std::string& list : flags.nodes) {
    ASSIGN_OR_RETURN(const auto addresses, rpc::Address::ParseList(list));
    remote.insert(remote.end(), addresses.begin(), addresses.end());
  }
  ASSIGN_OR_RETURN(sources.credentials, flags.security.CredentialsFor(remote));
  ASSIGN_OR_RETURN(sources.sockets, SocketDirectory::Make(std::nullopt));
  for (const std::string& disk : flags.disks) {
    ASSIGN_OR_RETURN(const rpc::Address address,
                     sources.sockets->Socket(std::to_string(&disk - flags.disks.data())));
    using Started = absl::StatusOr<std::unique_ptr<node::StorageNode>>;
    const DetachedTask<Started> starting(
        [=] { return node::StorageNode::StartAlone(disk, address); });
    Started* const started = starting.Await(kDefaultDiskTimeout);
    Started node = started != nullptr ? std::move(*started)
                                      : Error(Code::kInternal, "{} does not answer", disk);
    if (absl::IsNotFound(node.status()) || absl::IsDataLoss(node.status()) ||
        absl::IsInternal(node.status())) {
      LogIfError(node.status(), "leaving a disk out");
      continue;
    }
    RETURN_IF_ERROR(node.status());
    sources.disks.push_back((*node)->directory());
    sources.addresses.push_back(address);
    sources.running.push_back(*std::move(node));
  }
  sources.addresses.insert(sources.addresses.end(), remote.begin(), remote.end());
  return sources;
}

absl::StatusOr<server::Recovered> Rebuild(const RecoverFlags& flags) {
  server::RecoveryOptions options{.force = flags.force || flags.salvage_again,
                                  .new_authority = flags.new_authority};
  ASSIGN_OR_RETURN(options.key_file, flags.key.Read());
  ASSIGN_OR_RETURN(options.token, flags.security.FindToken());
  ASSIGN_OR_RETURN(const Sources sources, OpenSources(flags));
  ASSIGN_OR_RETURN(const auto finder,
                   server::MetadataBackupFinder::Open(sources.addresses, sources.credentials));
  if (flags.salvage_again) RETURN_IF_ERROR(finder->IgnoreSalvage());
  ASSIGN_OR_RETURN(const auto chain, finder->ChooseChain(/*salvage=*/options.force));
  const ProgressBar bar("recover");
  const auto show = [&, start = MonotonicNow()](size_t done) {
    bar.Show(done, chain.parts.size(), MonotonicNow() - start);
  };
  if (!chain.volume.embedded()) return server::Recover(*finder, chain, flags.data, options, show);

  ASSIGN_OR_RETURN(const auto directory, DataDirectory::Claim(flags.data, "up"));
  ASSIGN_OR_RETURN(server::Recovered recovered,
                   server::Recover(*finder, chain, directory->path() / "meta", options, show));
  std::vector<Path> disks;
  for (const pb::NodeRecord& member : recovered.members) {
    const size_t given =
        std::ranges::find(finder->disks(), member.description().disk()) - finder->disks().begin();
    if (given >= sources.disks.size() && !server::IsEmbedded(member)) continue;
    disks.push_back(given < sources.disks.size() ? sources.disks[given]
                                                 : Path(member.description().directory()));
  }
  // A disk whose node record was lost will join as a new node. A disk whose node was removed is
  // dropped when the volume next starts.
  for (const Path& disk : sources.disks) {
    if (std::ranges::count(disks, disk) == 0) disks.push_back(disk);
  }
  RETURN_IF_ERROR(directory->Require(Features(recovered.volume.features())));
  RETURN_IF_ERROR(DiskLayout::Of(*directory, disks).Save());
  directory->Keep();
  return recovered;
}

absl::StatusOr<ExitCode> Recover(const RecoverFlags& flags) {
  if (flags.disks.empty() && flags.nodes.empty()) {
    return absl::InvalidArgumentError(
        "give each disk that is left with --disk DIR, or each running node with --node ADDR");
  }
  ASSIGN_OR_RETURN(const server::Recovered recovered, Rebuild(flags));
  std::cout << (flags.json ? RecoveryJson(recovered) : RecoveryText(recovered, flags.data));
  return recovered.missing.empty() && !recovered.lacks_commits && !recovered.counters.salvaged()
             ? ExitCode::kDone
             : ExitCode::kDegraded;
}

}  // namespace

void AddRecover(const Command& parent) {
  const Command command = parent.Verb(
      "recover", "Rebuild a volume's metadata from its nodes alone",
      "Stop the old server first, and give every node that is left. It changes nothing on them.\n"
      "Exits with 3 if the volume is back, but was salvaged, lacks changes that the nodes\n"
      "have heard of, or has nodes that were not among those given.\n\n"
      "Example:\n  evenfs recover --data /srv/evenfs --disk /srv/a --disk /srv/b --disk /srv/c");
  auto flags = std::make_shared<RecoverFlags>();
  command.Required("--data", "DIR", flags->data,
                   "Becomes the --data of 'evenfs up' or 'evenfs serve meta'");
  command.Several("--disk", "DIR", flags->disks, "The directory of a node that is not running");
  command.Several("--node", "ADDR", flags->nodes, "A node that is running");
  command.Flag("--force", flags->force,
               "Go on even if other disks may hold a later state, and salvage what is left\nof a "
               "metadata backup that has gaps");
  command.Flag("--salvage-again", flags->salvage_again,
               "Give up an unconfirmed salvage and all that was written since,\nand start from the "
               "earlier metadata backup");
  command.Flag("--new-authority", flags->new_authority,
               "Go on without an admin token, and make all tokens void");
  flags->key.AddTo(command, "The key of an encrypted volume");
  command.Flag("--json", flags->json, "Answer in JSON");
  flags->security.AddTo(command);
  command.OnRun([flags] { return Recover(*flags); });
}

}  // namespace evenfs::tools
