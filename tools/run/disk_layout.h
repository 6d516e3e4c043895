#pragma once

#include <optional>
#include <set>
#include <vector>

#include "common/io/data_directory.h"
#include "proto/records.pb.h"

namespace evenfs::tools {

// Where `up` finds the nodes of its volume. It is kept in the data directory, which must outlive
// it.
class DiskLayout {
 public:
  // What the command line says of the disks. All paths are absolute.
  struct Wishes {
    std::optional<uint32_t> nodes;
    std::vector<Path> disks;
    // Why some disk is not among those: its drive fails or hangs, so its real path is unknown.
    absl::Status left_out;
  };

  static DiskLayout Of(const DataDirectory& directory, std::vector<Path> disks) {
    return {directory, std::move(disks)};
  }
  // For a new volume.
  static absl::StatusOr<DiskLayout> Plan(const DataDirectory& directory, const Wishes& wishes,
                                         const pb::VolumeOptions& code);
  // Nothing if the directory has no volume yet.
  static absl::StatusOr<std::optional<DiskLayout>> Load(const DataDirectory& directory);

  const std::vector<Path>& disks() const { return disks_; }

  // Fails if the wishes contradict it. Those that made the volume stay in a configuration file
  // while disks come and go, and so they may name any that it has ever had.
  absl::Status Check(const Wishes& wishes, std::set<Path> ever_had) const;

  // Does nothing for one that is there already.
  absl::Status Add(const Path& disk);
  void Drop(const Path& disk) { std::erase(disks_, disk); }
  absl::Status Save() const;

 private:
  DiskLayout(const DataDirectory& directory, std::vector<Path> disks)
      : directory_(&directory), disks_(std::move(disks)) {}

  absl::Status Validate() const;

  const DataDirectory* directory_;
  std::vector<Path> disks_;
};

}  // namespace evenfs::tools
