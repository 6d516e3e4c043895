#include "tools/run/embedded_volume.h"

#include <algorithm>
#include <cstdlib>
#include <set>

#include "absl/strings/str_join.h"
#include "common/base/units.h"
#include "fuse/kernel/mount_table.h"

namespace evenfs::tools {
namespace {

constexpr uint32_t kDefaultNodes = 6;
constexpr uint32_t kMostNodes = 128;
constexpr std::string_view kLongestSocketName = "/node128.sock";

absl::Status CheckApart(const std::vector<Path>& disks, const Path& directory) {
  for (const Path& disk : disks) {
    const auto holds = [&](const Path& other) { return fuse::IsWithin(other, disk); };
    if (std::ranges::count_if(disks, holds) == 1 && disk != directory) continue;
    return Error(Code::kInvalidArgument,
                 "--disk {} is given twice, holds another disk, or is the --data directory; give "
                 "each a directory of its own",
                 disk.string());
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::unique_ptr<EmbeddedVolume>> EmbeddedVolume::Claim(Options options) {
  RETURN_IF_ERROR(server::ParseVolumeFlags(options.volume).status());
  std::unique_ptr<EmbeddedVolume> volume(new EmbeddedVolume(std::move(options)));
  ASSIGN_OR_RETURN(volume->directory_, DataDirectory::Claim(volume->options_.directory, "up"));
  ASSIGN_OR_RETURN(const bool known, volume->directory_->ReadIdentity(volume->layout_));
  volume->is_new_ = !known;
  RETURN_IF_ERROR(known ? volume->CheckLayout() : volume->PlanLayout());
  RETURN_IF_ERROR(volume->MakeSocketDirectory());
  return volume;
}

EmbeddedVolume::~EmbeddedVolume() {
  nodes_.clear();
  server_.reset();
  std::error_code error;
  if (!sockets_.empty()) remove_all(sockets_, error);
  if (error) LogIfError(SystemError(error.value(), sockets_.string()), "cannot remove sockets");
}

absl::Status EmbeddedVolume::PlanLayout() {
  ASSIGN_OR_RETURN(const pb::VolumeOptions code, server::ParseVolumeFlags(options_.volume));
  const size_t needed = code.data_shards() + code.parity_shards();
  const size_t count =
      options_.disks.empty() ? options_.nodes.value_or(kDefaultNodes) : options_.disks.size();
  if (count < needed) {
    return Error(Code::kInvalidArgument,
                 "the code {}+{} needs {} nodes, not {}; give {}, or a smaller --code such as {}",
                 code.data_shards(), code.parity_shards(), needed, count,
                 options_.disks.empty() ? fmt::format("--nodes {}", needed) : "more --disk options",
                 count > 2 ? fmt::format("{}+1", count - 1) : "1+1, which needs 2");
  }
  if (count > kMostNodes) {
    return Error(Code::kInvalidArgument,
                 "'up' runs at most {} nodes; use 'evenfs serve' for a larger volume", kMostNodes);
  }
  RETURN_IF_ERROR(CheckApart(options_.disks, directory()));
  for (size_t i = 0; i < count; ++i) {
    layout_.add_disks(options_.disks.empty() ? fmt::format("nodes/{}", i + 1)
                                             : options_.disks[i].string());
  }
  return absl::OkStatus();
}

absl::Status EmbeddedVolume::CheckLayout() const {
  std::set<Path> stored;
  for (const std::string& disk : layout_.disks()) stored.insert(directory() / disk);
  if (options_.nodes && *options_.nodes != stored.size()) {
    return Error(Code::kFailedPrecondition,
                 "this volume was made with {} nodes, not {}; leave --nodes out, or make a new "
                 "volume with another --data directory",
                 stored.size(), *options_.nodes);
  }
  if (options_.disks.empty() || stored == std::set(options_.disks.begin(), options_.disks.end())) {
    return absl::OkStatus();
  }
  return Error(Code::kFailedPrecondition,
               "this volume was made with the disks {}; leave --disk out, or make a new volume "
               "with another --data directory",
               absl::StrJoin(layout_.disks(), ", "));
}

absl::Status EmbeddedVolume::MakeSocketDirectory() {
  std::string path = directory() / "run";
  if (rpc::Address::Parse(fmt::format("unix:{}{}", path, kLongestSocketName)).ok() &&
      Printable(path) == path) {
    RETURN_IF_ERROR(LocalDisk().MakeDirectory(path));
  } else {
    path = "/tmp/evenfs-XXXXXX";
    if (mkdtemp(path.data()) == nullptr) return SystemError(errno, "cannot make " + path);
  }
  sockets_ = path;
  return absl::OkStatus();
}

absl::StatusOr<rpc::Address> EmbeddedVolume::Socket(const std::string& name) const {
  return rpc::Address::Parse(fmt::format("unix:{}/{}.sock", sockets_.string(), name));
}

absl::Status EmbeddedVolume::Start() {
  const Path meta = directory() / "meta";
  if (!is_new_ && !LocalDisk().Open(meta / "identity").ok()) {
    return Error(Code::kDataLoss,
                 "{} no longer holds the volume's metadata; mount or restore that directory",
                 meta.string());
  }
  ASSIGN_OR_RETURN(const rpc::Address address, server_address());
  ASSIGN_OR_RETURN(server_, server::MetaServer::Start(meta, address, options_.volume));
  if (!is_new_) {
    for (int i = 0; i < layout_.disks_size(); ++i) {
      absl::Status status = CheckDisk(directory() / layout_.disks(i));
      if (status.ok()) status = StartNode(i);
      LogIfError(status, "starting without a disk");
    }
    return absl::OkStatus();
  }
  for (const std::string& disk : layout_.disks()) RETURN_IF_ERROR(CheckDisk(directory() / disk));
  // From here on disks belong to this volume, and a start that is cut short can be repeated.
  directory_->Keep();
  for (int i = 0; i < layout_.disks_size(); ++i) RETURN_IF_ERROR(StartNode(i));
  return directory_->WriteIdentity(layout_);
}

absl::Status EmbeddedVolume::CheckDisk(const Path& disk) const {
  ASSIGN_OR_RETURN(const auto claimed, DataDirectory::Claim(disk, "node"));
  pb::Identity identity;
  ASSIGN_OR_RETURN(const bool known, claimed->ReadIdentity(identity));
  if (known ? identity.volume() == server_->volume().id() : is_new_) return absl::OkStatus();
  if (!known) {
    return Error(Code::kNotFound, "{} no longer holds its node; mount that disk, and start again",
                 disk.string());
  }
  return Error(Code::kFailedPrecondition,
               "{} belongs to volume {}; give that volume's --data directory, or another --disk",
               disk.string(), identity.volume());
}

absl::Status EmbeddedVolume::StartNode(int index) {
  const std::string name = fmt::format("node{}", index + 1);
  ASSIGN_OR_RETURN(const rpc::Address address, Socket(name));
  ASSIGN_OR_RETURN(auto node,
                   node::StorageNode::Start({.directory = directory() / layout_.disks(index),
                                             .listen = address,
                                             .servers = {server_->address()}}));
  nodes_.push_back(std::move(node));
  return absl::OkStatus();
}

}  // namespace evenfs::tools
