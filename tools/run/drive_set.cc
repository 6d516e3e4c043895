#include "tools/run/drive_set.h"

#include <spdlog/spdlog.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/clock.h"
#include "common/rpc/serve/acceptor.h"
#include "fuse/mount_table.h"
#include "server/nodes/space.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kNodeStartTimeout = absl::Minutes(1);

// Runs `work`, which may hang on the drive, and gives up on it after `timeout`.
template <typename Value>
absl::StatusOr<Value> OnDrive(const Path& disk, absl::Duration timeout,
                              std::function<absl::StatusOr<Value>()> work) {
  const DetachedTask<absl::StatusOr<Value>> task(std::move(work));
  absl::StatusOr<Value>* const result = task.Await(timeout);
  if (result != nullptr) return std::move(*result);
  return Error(Code::kDeadlineExceeded, "{} does not answer; check the drive", disk.string());
}

absl::Status CheckPlaceOfDrive(const pb::AddDriveRequest& request) {
  if (request.host() != HostName())
    return Error(Code::kFailedPrecondition,
                 "the volume runs on {}; add its drives there, or run 'evenfs serve node' here",
                 HostName());
  const Path disk = request.directory();
  if (!disk.is_absolute() || disk != disk.lexically_normal() || !disk.has_filename())
    return absl::InvalidArgumentError("give the whole path of a directory on the drive");
  ASSIGN_OR_RETURN(const auto mounts, fuse::ListMounts());
  for (const fuse::MountEntry& mount : mounts) {
    if (!fuse::IsWithin(disk, mount.mount_point)) continue;
    return Error(Code::kInvalidArgument,
                 "{} lies in the evenfs mount {}; give a directory on the new drive", disk.string(),
                 mount.mount_point.string());
  }
  return absl::OkStatus();
}

// Two nodes on one disk are lost together, and often mean that the new drive is not mounted. A
// volume whose nodes share a disk already has been warned of that.
absl::Status CheckOwnDisk(const pb::AddDriveRequest& request, const std::string& filesystem,
                          std::span<const pb::NodeStatus> nodes) {
  std::map<std::string, std::string> owners;
  for (const pb::NodeStatus& node : nodes) {
    const pb::NodeDescription& description = node.record().description();
    if (!node.up() || server::IsRetired(node.record())) continue;
    if (!owners.emplace(node.report().filesystem(), description.name()).second)
      return absl::OkStatus();
    if (description.name() == request.replaces() || description.directory() == request.directory())
      owners.erase(node.report().filesystem());
  }
  if (request.may_share_disk() || !owners.contains(filesystem)) return absl::OkStatus();
  return Error(Code::kFailedPrecondition,
               "{} is on the same disk as {}, so both would be lost together; mount a drive there, "
               "or add --same-disk",
               request.directory(), owners.at(filesystem));
}

absl::StatusOr<std::string> FilesystemOf(Path directory) {
  while (access(directory.c_str(), F_OK) != 0 && directory.has_relative_path())
    directory = directory.parent_path();
  ASSIGN_OR_RETURN(const DiskSpace space, LocalDisk().Space(directory));
  return space.filesystem;
}

pb::AddDriveResponse AnswerOf(pb::AddDriveResponse::Outcome outcome, const pb::NodeStatus& node) {
  pb::AddDriveResponse response;
  response.set_outcome(outcome);
  response.set_node(node.record().description().name());
  return response;
}

}  // namespace

absl::Status DriveSet::StartNew(server::MetaServer& server,
                                const std::function<void()>& committed) {
  const absl::MutexLock lock(&mutex_);
  server_ = &server;
  for (const Path& disk : layout_.disks())
    RETURN_IF_ERROR(CheckNewDisk(disk, server.volume().id()));
  committed();
  for (const Path& disk : layout_.disks()) RETURN_IF_ERROR(StartNode(disk));
  return layout_.Save();
}

absl::Status DriveSet::Reopen(server::MetaServer& server, const DiskLayout::Wanted& wanted,
                              const std::vector<Path>& added) {
  const absl::MutexLock lock(&mutex_);
  server_ = &server;
  const std::vector<Path> before = layout_.disks();
  ASSIGN_OR_RETURN(const auto records, ReadRecords());
  std::set<Path> ever_had;
  for (const pb::NodeRecord& node : records) {
    ever_had.insert(node.description().directory());
    if (server::IsRemoved(node)) released_.insert(node.id());
  }
  RETURN_IF_ERROR(layout_.Check(wanted, std::move(ever_had)));
  for (const Path& disk : added) RETURN_IF_ERROR(CheckNewDisk(disk, server.volume().id()));
  // The existing nodes start before any new ones, because the server waits for them to report.
  std::vector<Path> existing = before;
  std::erase_if(existing, [&](const Path& disk) { return std::ranges::count(added, disk) > 0; });
  RETURN_IF_ERROR(StartMembers(existing, records));
  for (const Path& disk : added) RETURN_IF_ERROR(layout_.Add(disk));
  if (layout_.disks() != before) RETURN_IF_ERROR(layout_.Save());
  for (const Path& disk : wanted.disks) {
    if (std::ranges::count(layout_.disks(), disk) > 0) continue;
    spdlog::warn("{} has left the volume; only 'evenfs node add' or --add-disk takes it in again",
                 disk.string());
  }
  for (const Path& disk : layout_.disks()) {
    if (std::ranges::count(added, disk) > 0) RETURN_IF_ERROR(StartNode(disk));
  }
  return absl::OkStatus();
}

void DriveSet::Stop() {
  const absl::MutexLock lock(&mutex_);
  new_nodes_.clear();
  members_.clear();
  server_ = nullptr;
}

absl::StatusOr<std::vector<pb::NodeRecord>> DriveSet::ReadRecords() {
  ASSIGN_OR_RETURN(auto records, server_->Nodes());
  std::erase_if(records, [](const pb::NodeRecord& node) { return !server::IsEmbedded(node); });
  return records;
}

absl::Status DriveSet::StartMembers(const std::vector<Path>& disks,
                                    const std::vector<pb::NodeRecord>& records) {
  for (const Path& disk : disks) {
    ASSIGN_OR_RETURN(const node::NodeOptions options, OptionsFor(disk));
    members_.try_emplace(
        disk, options, server_->volume().id(), records,
        [server = server_, disk](const pb::Fault& fault) { server->NoteStartFault(disk, fault); });
  }
  const absl::Time end = MonotonicNow() + kDiskTimeout;
  for (const Path& disk : disks) {
    if (!members_.at(disk).AwaitFirstAttempt(end)) layout_.Drop(disk);
  }
  return absl::OkStatus();
}

absl::Status DriveSet::StartNode(const Path& disk) {
  StopNode(disk);
  ASSIGN_OR_RETURN(const node::NodeOptions options, OptionsFor(disk));
  ASSIGN_OR_RETURN(auto node,
                   OnDrive<std::unique_ptr<node::StorageNode>>(disk, kNodeStartTimeout, [options] {
                     return node::StorageNode::Start(options);
                   }));
  new_nodes_[disk] = std::move(node);
  return absl::OkStatus();
}

void DriveSet::StopNode(const Path& disk) {
  members_.erase(disk);
  new_nodes_.erase(disk);
  server_->NoteStartFault(disk, pb::Fault());
}

// On the network, the nodes take the free ports that follow the server's, so that a firewall can
// let a range through.
absl::StatusOr<rpc::Address> DriveSet::NextAddress() {
  const rpc::Address& server = server_->address();
  if (server.is_unix()) return sockets_.Socket(fmt::format("node{}", ++addresses_given_));
  if (any_port_) return server.WithPort(0);
  for (int port = server.port() + addresses_given_ + 1; port <= UINT16_MAX; ++port) {
    ++addresses_given_;
    rpc::Address address = server.WithPort(static_cast<uint16_t>(port));
    if (rpc::Acceptor::Bind(address).ok()) return address;
  }
  return Error(Code::kResourceExhausted,
               "no port after {} is free for a node; give --listen a lower one", server.port());
}

absl::StatusOr<node::NodeOptions> DriveSet::OptionsFor(const Path& disk) {
  ASSIGN_OR_RETURN(const rpc::Address address, NextAddress());
  const std::optional<Token> token = server_->owner_token();
  return node::NodeOptions{
      .directory = disk,
      .listen = address,
      .servers = {server_->address().Local()},
      .advertised_host = advertised_host_,
      .credentials = token ? std::make_shared<const rpc::Credentials>(*token) : nullptr,
      .disk_timeout = disk_timeout_,
      .embedded = true};
}

absl::StatusOr<std::optional<pb::NodeStatus>> DriveSet::FindNodeIn(const Path& disk) {
  ASSIGN_OR_RETURN(const auto nodes, server_->NodeStates());
  for (const pb::NodeStatus& node : nodes) {
    const pb::NodeRecord& record = node.record();
    if (server::IsEmbedded(record) && !server::IsRemoved(record) &&
        record.description().directory() == disk)
      return node;
  }
  return std::nullopt;
}

absl::Status DriveSet::ReleaseRemoved() {
  const absl::MutexLock lock(&mutex_);
  return server_ == nullptr ? absl::OkStatus() : ReleaseRemovedLocked();
}

absl::Status DriveSet::ReleaseRemovedLocked() {
  ASSIGN_OR_RETURN(const auto records, ReadRecords());
  for (const pb::NodeRecord& removed : records) {
    if (!server::IsRemoved(removed) || released_.contains(removed.id())) continue;
    const std::string& disk = removed.description().directory();
    const auto has_moved_in = [&](const pb::NodeRecord& other) {
      return !server::IsRemoved(other) && other.description().directory() == disk;
    };
    if (std::ranges::none_of(records, has_moved_in)) {
      StopNode(disk);
      layout_.Drop(disk);
      RETURN_IF_ERROR(layout_.Save());
    }
    released_.insert(removed.id());
  }
  return absl::OkStatus();
}

absl::StatusOr<pb::AddDriveResponse> DriveSet::Add(const pb::AddDriveRequest& request) {
  RETURN_IF_ERROR(CheckPlaceOfDrive(request));
  const Path disk = request.directory();
  const absl::MutexLock lock(&mutex_);
  if (server_ == nullptr) return absl::UnavailableError("the volume is starting or stopping");
  RETURN_IF_ERROR(ReleaseRemovedLocked());
  RETURN_IF_ERROR(DiskLayout(layout_).Add(disk));
  ASSIGN_OR_RETURN(std::optional<pb::NodeStatus> former, FindNodeIn(disk));
  const auto is_claimed =
      OnDrive<bool>(disk, disk_timeout_, [disk] { return DataDirectory::IsClaimed(disk); });
  if (!absl::IsNotFound(is_claimed.status())) RETURN_IF_ERROR(is_claimed.status());
  if (former && is_claimed.value_or(false)) {
    if (former->up()) return AnswerOf(pb::AddDriveResponse::IS_MEMBER, *former);
    return Error(Code::kFailedPrecondition,
                 "{0} still holds {1}, which is down; mount the new drive there first, or mount it "
                 "elsewhere and add --replace {1}",
                 disk.string(), former->record().description().name());
  }
  ASSIGN_OR_RETURN(const bool is_new,
                   OnDrive<bool>(disk, disk_timeout_, [disk, volume = server_->volume().id()] {
                     return IsEmptyDisk(disk, volume);
                   }));
  if (is_new) {
    ASSIGN_OR_RETURN(
        const std::string filesystem,
        OnDrive<std::string>(disk, disk_timeout_, [disk] { return FilesystemOf(disk); }));
    ASSIGN_OR_RETURN(const auto nodes, server_->NodeStates());
    RETURN_IF_ERROR(CheckOwnDisk(request, filesystem, nodes));
  }
  if (!former || !is_new) return Adopt(disk, is_new);
  // The former node may not have noticed yet that its drive has been swapped.
  StopNode(disk);
  for (const Deadline deadline(kDiskTimeout); former && former->up();) {
    RETURN_IF_ERROR(deadline.Pause(Deadline::kPollInterval));
    ASSIGN_OR_RETURN(former, FindNodeIn(disk));
  }
  return former ? AnswerOf(pb::AddDriveResponse::REPLACES, *former) : Adopt(disk, is_new);
}

// The layout is stored first, so that no crash leaves a member that `up` does not start.
absl::StatusOr<pb::AddDriveResponse> DriveSet::Adopt(const Path& disk, bool is_new) {
  const DiskLayout before = layout_;
  RETURN_IF_ERROR(layout_.Add(disk));
  absl::Status started = layout_.Save();
  if (started.ok()) started = StartNode(disk);
  ASSIGN_OR_RETURN(const std::optional<pb::NodeStatus> node, FindNodeIn(disk));
  // A start that has timed out may still join.
  if (!started.ok() && !node && !absl::IsDeadlineExceeded(started)) {
    layout_ = before;
    LogIfError(layout_.Save(), "cannot forget a drive that has not joined");
  }
  RETURN_IF_ERROR(started);
  if (!node) return absl::UnavailableError("the node has not joined yet; see 'evenfs node list'");
  return AnswerOf(is_new ? pb::AddDriveResponse::ADDED : pb::AddDriveResponse::IS_MEMBER, *node);
}

}  // namespace evenfs::tools
