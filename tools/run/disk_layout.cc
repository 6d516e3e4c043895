#include "tools/run/disk_layout.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "common/base/status.h"
#include "fuse/mount_table.h"

namespace evenfs::tools {
namespace {

constexpr uint32_t kDefaultNodes = 6;
constexpr uint32_t kMaxNodes = 128;

absl::Status CheckCount(size_t nodes) {
  if (nodes <= kMaxNodes) return absl::OkStatus();
  return Error(Code::kInvalidArgument,
               "'up' runs at most {} nodes; use 'evenfs serve' for a larger volume", kMaxNodes);
}

}  // namespace

absl::StatusOr<DiskLayout> DiskLayout::Plan(const DataDirectory& directory, const Wanted& wanted,
                                            const pb::VolumeOptions& code) {
  RETURN_IF_ERROR(wanted.left_out);
  const size_t needed = code.data_shards() + code.parity_shards();
  const size_t count =
      wanted.disks.empty() ? wanted.nodes.value_or(kDefaultNodes) : wanted.disks.size();
  if (count < needed) {
    return Error(Code::kInvalidArgument,
                 "the code {}+{} needs {} nodes, not {}; give {}, or a smaller --code such as {}",
                 code.data_shards(), code.parity_shards(), needed, count,
                 wanted.disks.empty() ? fmt::format("--nodes {}", needed) : "more --disk options",
                 count > 2 ? fmt::format("{}+1", count - 1) : "1+1, which needs 2");
  }
  RETURN_IF_ERROR(CheckCount(count));
  DiskLayout layout(directory, wanted.disks);
  while (layout.disks_.size() < count) {
    layout.disks_.push_back(directory.path() / "nodes" / std::to_string(layout.disks_.size() + 1));
  }
  RETURN_IF_ERROR(layout.Validate());
  return layout;
}

absl::StatusOr<std::optional<DiskLayout>> DiskLayout::Load(const DataDirectory& directory) {
  pb::EmbeddedLayout stored;
  ASSIGN_OR_RETURN(const bool known, directory.ReadIdentity(stored));
  if (!known) return std::nullopt;
  DiskLayout layout(directory, {});
  for (const std::string& disk : stored.disks()) layout.disks_.push_back(directory.path() / disk);
  return layout;
}

absl::Status DiskLayout::Check(const Wanted& wanted, std::set<Path> ever_had) const {
  ever_had.insert(disks_.begin(), disks_.end());
  const size_t made_by_count = std::ranges::count_if(ever_had, [&](const Path& disk) {
    return fuse::IsWithin(disk, directory_->path() / "nodes");
  });
  if (wanted.nodes && *wanted.nodes != disks_.size() && *wanted.nodes != made_by_count) {
    return Error(
        Code::kFailedPrecondition,
        "this volume has {} nodes, not {}; leave --nodes out, and add one with --add-disk, or "
        "make a new volume with another --data directory",
        disks_.size(), *wanted.nodes);
  }
  for (const Path& disk : wanted.disks) {
    if (ever_had.contains(disk)) continue;
    return Error(
        Code::kFailedPrecondition,
        "this volume has the disks {}, and not {}; leave --disk out, add it with --add-disk, "
        "or make a new volume with another --data directory",
        absl::StrJoin(std::vector<std::string>(disks_.begin(), disks_.end()), ", "), disk.string());
  }
  return absl::OkStatus();
}

absl::Status DiskLayout::Add(const Path& disk) {
  if (std::ranges::count(disks_, disk) == 0) disks_.push_back(disk);
  RETURN_IF_ERROR(CheckCount(disks_.size()));
  return Validate();
}

absl::Status DiskLayout::Validate() const {
  for (const Path& disk : disks_) {
    const auto holds = [&](const Path& other) { return fuse::IsWithin(other, disk); };
    if (std::ranges::count_if(disks_, holds) == 1 && disk != directory_->path()) continue;
    return Error(Code::kInvalidArgument,
                 "the disk {} is given twice, holds another disk, or is the --data directory; give "
                 "each a directory of its own",
                 disk.string());
  }
  return absl::OkStatus();
}

// A disk inside the data directory is stored as a relative path, so that the directory can be
// moved.
absl::Status DiskLayout::Save() const {
  pb::EmbeddedLayout stored;
  for (const Path& disk : disks_) {
    stored.add_disks(fuse::IsWithin(disk, directory_->path())
                         ? disk.lexically_relative(directory_->path())
                         : disk);
  }
  return directory_->WriteIdentity(stored);
}

}  // namespace evenfs::tools
