#include "tools/run/embedded_volume.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <span>

namespace evenfs::tools {
namespace {

// Empty if the directory holds no node.
absl::StatusOr<pb::Identity> IdentityOf(const Path& disk) {
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(disk, "node"));
  pb::Identity identity;
  RETURN_IF_ERROR(claimed->ReadIdentity(identity).status());
  return identity;
}

void DropRemovedDisks(DiskLayout& layout, std::span<const pb::NodeRecord> records) {
  for (const Path& disk : std::vector(layout.disks())) {
    // A disk that cannot be read is known by where it was last.
    const std::string id = IdentityOf(disk).value_or(pb::Identity()).id();
    const auto last =
        std::find_if(records.rbegin(), records.rend(), [&](const pb::NodeRecord& node) {
          return id.empty() ? node.description().directory() == disk
                            : node.description().disk() == id;
        });
    if (last != records.rend() && last->state() == pb::NODE_STATE_REMOVED) layout.Drop(disk);
  }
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
  for (const Path& disk : layout_->disks()) RETURN_IF_ERROR(CheckDisk(disk, /*may_be_new=*/true));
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
  DropRemovedDisks(layout, records);
  for (const Path& disk : options_.added_disks) {
    RETURN_IF_ERROR(layout.Add(disk));
    RETURN_IF_ERROR(CheckDisk(disk, /*may_be_new=*/true));
  }
  if (layout.disks() != before) RETURN_IF_ERROR(layout.Save());
  for (const Path& disk : options_.layout.disks) {
    if (std::ranges::count(layout.disks(), disk) > 0) continue;
    spdlog::warn("{} has left the volume; only --add-disk takes it in again", disk.string());
  }
  // The members go first: the server waits for them to report.
  for (const Path& disk : layout.disks()) {
    if (std::ranges::count(options_.added_disks, disk) > 0) continue;
    absl::Status status = CheckDisk(disk, /*may_be_new=*/false);
    if (status.ok()) status = StartNode(disk);
    LogIfError(status, "starting without a disk");
  }
  for (const Path& disk : layout.disks()) {
    if (std::ranges::count(options_.added_disks, disk) > 0) RETURN_IF_ERROR(StartNode(disk));
  }
  return absl::OkStatus();
}

absl::Status EmbeddedVolume::CheckDisk(const Path& disk, bool may_be_new) const {
  ASSIGN_OR_RETURN(const pb::Identity identity, IdentityOf(disk));
  if (identity.id().empty() ? may_be_new : identity.volume() == server_->volume().id())
    return absl::OkStatus();
  if (identity.id().empty()) {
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
      disk.string(), identity.volume());
}

absl::Status EmbeddedVolume::StartNode(const Path& disk) {
  ASSIGN_OR_RETURN(const rpc::Address address,
                   sockets_->Socket(fmt::format("node{}", ++sockets_given_)));
  ASSIGN_OR_RETURN(auto node,
                   node::StorageNode::Start(
                       {.directory = disk, .listen = address, .servers = {server_->address()}}));
  nodes_.push_back(std::move(node));
  return absl::OkStatus();
}

}  // namespace evenfs::tools
