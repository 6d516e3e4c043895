#include "tools/run/embedded_volume.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <span>

#include "common/base/clock.h"

namespace evenfs::tools {
namespace {

// Empty if the directory holds no node.
absl::StatusOr<pb::Identity> IdentityOf(const Path& disk) {
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(disk, "node"));
  pb::Identity identity;
  RETURN_IF_ERROR(claimed->ReadIdentity(identity).status());
  return identity;
}

// A disk that cannot be read has no `id`, and is known by where it was last.
bool WasRemoved(const Path& disk, const std::string& id, std::span<const pb::NodeRecord> records) {
  const auto last = std::find_if(records.rbegin(), records.rend(), [&](const pb::NodeRecord& node) {
    return id.empty() ? node.description().directory() == disk : node.description().disk() == id;
  });
  return last != records.rend() && last->state() == pb::NODE_STATE_REMOVED;
}

absl::Status CheckDisk(const Path& disk, const absl::StatusOr<pb::Identity>& identity,
                       const std::string& volume, bool may_be_new) {
  RETURN_IF_ERROR(identity.status());
  if (identity->id().empty() ? may_be_new : identity->volume() == volume) return absl::OkStatus();
  if (identity->id().empty()) {
    return Error(
        Code::kNotFound,
        "{} no longer holds its node; mount that disk and start again, or, if it is dead, run "
        "'evenfs node remove NAME'",
        disk.string());
  }
  return Error(
      Code::kFailedPrecondition,
      "{} belongs to volume {}; give that volume's --data directory, or if that is lost run "
      "'evenfs recover', or choose another disk",
      disk.string(), identity->volume());
}

absl::Status CheckNewDisk(const Path& disk, const std::string& volume) {
  return CheckDisk(disk, IdentityOf(disk), volume, /*may_be_new=*/true);
}

// Gives null if the disk's node has been removed.
absl::StatusOr<std::unique_ptr<node::StorageNode>> StartMember(
    const node::NodeOptions& options, const std::string& volume,
    std::span<const pb::NodeRecord> records) {
  const absl::StatusOr<pb::Identity> identity = IdentityOf(options.directory);
  if (WasRemoved(options.directory, identity.ok() ? identity->id() : "", records)) return nullptr;
  RETURN_IF_ERROR(CheckDisk(options.directory, identity, volume, /*may_be_new=*/false));
  return node::StorageNode::Start(options);
}

}  // namespace

absl::StatusOr<std::unique_ptr<EmbeddedVolume>> EmbeddedVolume::Claim(Options options) {
  ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags(options.volume));
  std::unique_ptr<EmbeddedVolume> volume(new EmbeddedVolume(std::move(options)));
  const DiskLayout::Wishes& wishes = volume->options_.layout;
  ASSIGN_OR_RETURN(volume->directory_, DataDirectory::Claim(volume->options_.directory, "up"));
  ASSIGN_OR_RETURN(volume->layout_, DiskLayout::Load(*volume->directory_));
  volume->is_new_ = !volume->layout_;
  if (volume->is_new_ && !volume->options_.added_disks.empty()) {
    return Error(Code::kFailedPrecondition,
                 "{} holds no volume to add a disk to; check --data, or make a new one with --disk",
                 volume->directory().string());
  }
  if (volume->is_new_) {
    ASSIGN_OR_RETURN(volume->layout_, DiskLayout::Plan(*volume->directory_, wishes, code));
  }
  ASSIGN_OR_RETURN(volume->sockets_, SocketDirectory::Make(volume->directory() / "run"));
  return volume;
}

EmbeddedVolume::~EmbeddedVolume() {
  if (server_ != nullptr) server_->StopWatching();
}

absl::Status EmbeddedVolume::Start() {
  CHECK(layout_);
  const Path meta = directory() / "meta";
  if (!is_new_ && !LocalDisk().Open(meta / "identity").ok()) {
    return Error(
        Code::kDataLoss,
        "{} no longer holds the volume's metadata; mount that directory, or rebuild it with "
        "'evenfs recover'",
        meta.string());
  }
  ASSIGN_OR_RETURN(const rpc::Address address, server_address());
  ASSIGN_OR_RETURN(server_, server::MetaServer::Start({.directory = meta,
                                                       .listen = address,
                                                       .volume = options_.volume,
                                                       .upkeep = options_.upkeep,
                                                       .embedded = true,
                                                       .key_file = options_.key_file}));
  if (!is_new_) return Reopen(*layout_);
  for (const Path& disk : layout_->disks())
    RETURN_IF_ERROR(CheckNewDisk(disk, server_->volume().id()));
  // From here on disks belong to this volume, and a start that is cut short can be repeated.
  directory_->Keep();
  for (const Path& disk : layout_->disks()) RETURN_IF_ERROR(StartNode(disk));
  return layout_->Save();
}

absl::Status EmbeddedVolume::Reopen(DiskLayout& layout) {
  const std::vector<Path> before = layout.disks();
  ASSIGN_OR_RETURN(const auto records, server_->Nodes());
  std::set<Path> ever_had;
  for (const pb::NodeRecord& node : records) ever_had.insert(node.description().directory());
  RETURN_IF_ERROR(layout.Check(options_.layout, std::move(ever_had)));
  for (const Path& disk : options_.added_disks)
    RETURN_IF_ERROR(CheckNewDisk(disk, server_->volume().id()));
  // The members go first: the server waits for them to report.
  RETURN_IF_ERROR(StartMembers(layout, records));
  for (const Path& disk : options_.added_disks) RETURN_IF_ERROR(layout.Add(disk));
  if (layout.disks() != before) RETURN_IF_ERROR(layout.Save());
  for (const Path& disk : options_.layout.disks) {
    if (std::ranges::count(layout.disks(), disk) > 0) continue;
    spdlog::warn("{} has left the volume; only --add-disk takes it in again", disk.string());
  }
  for (const Path& disk : layout.disks()) {
    if (std::ranges::count(options_.added_disks, disk) > 0) RETURN_IF_ERROR(StartNode(disk));
  }
  return absl::OkStatus();
}

absl::Status EmbeddedVolume::StartMembers(DiskLayout& layout,
                                          const std::vector<pb::NodeRecord>& records) {
  std::vector<Path> disks;
  for (const Path& disk : layout.disks()) {
    if (std::ranges::count(options_.added_disks, disk) > 0) continue;
    disks.push_back(disk);
    ASSIGN_OR_RETURN(const node::NodeOptions options, OptionsFor(disk));
    members_.emplace_back([options, records, volume = server_->volume().id()] {
      StartedNode node = StartMember(options, volume, records);
      LogIfError(node.status(), "starting without a disk");
      return node;
    });
  }
  const absl::Time end = MonotonicNow() + kDiskPatience;
  for (size_t i = 0; i < disks.size(); ++i) {
    const StartedNode* node = members_[i].Await(end - MonotonicNow());
    if (node == nullptr ? WasRemoved(disks[i], "", records) : node->ok() && **node == nullptr) {
      layout.Drop(disks[i]);
    } else if (node == nullptr) {
      spdlog::warn("starting without {}, which does not answer; it joins as soon as it does",
                   disks[i].string());
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<node::NodeOptions> EmbeddedVolume::OptionsFor(const Path& disk) {
  ASSIGN_OR_RETURN(const rpc::Address address,
                   sockets_->Socket(fmt::format("node{}", ++sockets_given_)));
  return node::NodeOptions{.directory = disk,
                           .listen = address,
                           .servers = {server_->address()},
                           .disk_timeout = options_.upkeep.disk_timeout};
}

absl::Status EmbeddedVolume::StartNode(const Path& disk) {
  ASSIGN_OR_RETURN(const node::NodeOptions options, OptionsFor(disk));
  ASSIGN_OR_RETURN(auto node, node::StorageNode::Start(options));
  new_nodes_.push_back(std::move(node));
  return absl::OkStatus();
}

}  // namespace evenfs::tools
