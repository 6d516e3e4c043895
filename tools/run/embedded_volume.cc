#include "tools/run/embedded_volume.h"

namespace evenfs::tools {
absl::StatusOr<std::unique_ptr<EmbeddedVolume>> EmbeddedVolume::Claim(Options options) {
  ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags(options.volume));
  std::unique_ptr<EmbeddedVolume> volume(new EmbeddedVolume(std::move(options)));
  const DiskLayout::Wanted& wanted = volume->options_.layout;
  ASSIGN_OR_RETURN(volume->directory_, DataDirectory::Claim(volume->options_.directory, "up"));
  ASSIGN_OR_RETURN(std::optional<DiskLayout> layout, DiskLayout::Load(*volume->directory_));
  volume->is_new_ = !layout;
  if (volume->is_new_ && !volume->options_.added_disks.empty()) {
    return Error(Code::kFailedPrecondition,
                 "{} holds no volume to add a disk to; check --data, or make a new one with --disk",
                 volume->directory().string());
  }
  if (volume->is_new_ && volume->options_.without_key && !volume->options_.imported_key) {
    return Error(Code::kFailedPrecondition,
                 "{} holds no volume, and --no-key would make one that is not encrypted; mount its "
                 "drive, or add --import-key FILE for a new copy",
                 volume->directory().string());
  }
  if (!layout) {
    ASSIGN_OR_RETURN(layout, DiskLayout::Plan(*volume->directory_, wanted, code));
  }
  ASSIGN_OR_RETURN(volume->sockets_, SocketDirectory::Make(volume->directory() / "run"));
  const Options& given = volume->options_;
  volume->drives_ = std::make_unique<DriveSet>(
      *std::move(layout), *volume->sockets_, given.maintenance.disk_timeout, given.advertised_host,
      given.listen && given.listen->port() == 0);
  return volume;
}

EmbeddedVolume::~EmbeddedVolume() {
  if (server_ != nullptr) server_->StopMaintenanceAndAlerts();
  if (drives_ != nullptr) drives_->Stop();
}

absl::Status EmbeddedVolume::Start() {
  const Path meta = directory() / "meta";
  if (!is_new_ && !LocalDisk().Open(meta / "identity").ok()) {
    return Error(
        Code::kDataLoss,
        "{} no longer holds the volume's metadata; mount that directory, or rebuild it with "
        "'evenfs recover'",
        meta.string());
  }
  ASSIGN_OR_RETURN(const rpc::Address socket, private_socket());
  ASSIGN_OR_RETURN(server_,
                   server::MetaServer::Start(
                       {.directory = meta,
                        .listen = options_.listen.value_or(socket),
                        .private_socket = options_.listen ? std::optional(socket) : std::nullopt,
                        .advertised_host = options_.advertised_host,
                        .volume = options_.volume,
                        .maintenance = options_.maintenance,
                        .no_deltas = options_.no_deltas,
                        .drives = drives_.get(),
                        .authority = options_.authority,
                        .key_file = options_.key_file,
                        .imported_key = options_.imported_key,
                        .needs_key = !options_.without_key,
                        .enclosing_directory = directory_.get()}));
  if (!is_new_) return drives_->Reopen(*server_, options_.layout, options_.added_disks);
  // Once the disks belong to this volume, the directory is kept even after a failure. An
  // interrupted start can then be repeated.
  return drives_->StartNew(*server_, [this] { directory_->Keep(); });
}

}  // namespace evenfs::tools
