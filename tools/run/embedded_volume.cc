#include "tools/run/embedded_volume.h"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <span>

#include "common/base/clock.h"

namespace evenfs::tools {
absl::StatusOr<std::unique_ptr<EmbeddedVolume>> EmbeddedVolume::Claim(Options options) {
  ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags(options.volume));
  std::unique_ptr<EmbeddedVolume> volume(new EmbeddedVolume(std::move(options)));
  const DiskLayout::Wanted& wanted = volume->options_.layout;
  ASSIGN_OR_RETURN(volume->directory_, DataDirectory::Claim(volume->options_.directory, "up"));
  ASSIGN_OR_RETURN(volume->layout_, DiskLayout::Load(*volume->directory_));
  volume->is_new_ = !volume->layout_;
  if (volume->is_new_ && !volume->options_.added_disks.empty()) {
    return Error(Code::kFailedPrecondition,
                 "{} holds no volume to add a disk to; check --data, or make a new one with --disk",
                 volume->directory().string());
  }
  if (volume->is_new_) {
    ASSIGN_OR_RETURN(volume->layout_, DiskLayout::Plan(*volume->directory_, wanted, code));
  }
  ASSIGN_OR_RETURN(volume->sockets_, SocketDirectory::Make(volume->directory() / "run"));
  return volume;
}

EmbeddedVolume::~EmbeddedVolume() {
  if (server_ != nullptr) server_->StopMaintenanceAndAlerts();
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
                                                       .maintenance = options_.maintenance,
                                                       .no_deltas = options_.no_deltas,
                                                       .embedded = true,
                                                       .key_file = options_.key_file,
                                                       .imported_key = options_.imported_key,
                                                       .needs_key = !options_.without_key,
                                                       .enclosing_directory = directory_.get()}));
  if (!is_new_) return Reopen(*layout_);
  for (const Path& disk : layout_->disks())
    RETURN_IF_ERROR(CheckNewDisk(disk, server_->volume().id()));
  // From here on the disks belong to this volume, so the directory is kept even after a failure. An
  // interrupted start can then be repeated.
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
  // The existing nodes start before any new ones, because the server waits for them to report.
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
    members_.emplace_back(
        options, server_->volume().id(), records,
        [this, disk](const pb::Fault& fault) { server_->NoteStartFault(disk, fault); });
  }
  const absl::Time end = MonotonicNow() + kDiskTimeout;
  for (size_t i = 0; i < disks.size(); ++i) {
    if (!members_[i].AwaitFirstAttempt(end)) layout.Drop(disks[i]);
  }
  return absl::OkStatus();
}

absl::StatusOr<node::NodeOptions> EmbeddedVolume::OptionsFor(const Path& disk) {
  ASSIGN_OR_RETURN(const rpc::Address address,
                   sockets_->Socket(fmt::format("node{}", ++sockets_given_)));
  return node::NodeOptions{.directory = disk,
                           .listen = address,
                           .servers = {server_->address()},
                           .disk_timeout = options_.maintenance.disk_timeout};
}

absl::Status EmbeddedVolume::StartNode(const Path& disk) {
  ASSIGN_OR_RETURN(const node::NodeOptions options, OptionsFor(disk));
  ASSIGN_OR_RETURN(auto node, node::StorageNode::Start(options));
  new_nodes_.push_back(std::move(node));
  return absl::OkStatus();
}

}  // namespace evenfs::tools
