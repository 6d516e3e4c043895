#pragma once

#include <optional>
#include <set>
#include <vector>

#include "common/io/data_directory.h"
#include "proto/records.pb.h"

namespace evenfs::tools {

// The list of disks on which `up` runs the nodes of its volume. The list is stored in the data
// directory. The DataDirectory must outlive this object.
class DiskLayout {
 public:
  // The disks that the command line asks for. All paths are absolute.
  struct Wanted {
    std::optional<uint32_t> nodes;
    std::vector<Path> disks;
    // An error if a disk was left out of `disks`, because its drive fails or hangs and so its real
    // path is unknown.
    absl::Status left_out;
  };

  static DiskLayout Of(const DataDirectory& directory, std::vector<Path> disks) {
    return {directory, std::move(disks)};
  }
  // Chooses the layout of a new volume. Stores nothing until Save is called.
  static absl::StatusOr<DiskLayout> Plan(const DataDirectory& directory, const Wanted& wanted,
                                         const pb::VolumeOptions& code);
  // Returns nullopt if the directory has no volume yet.
  static absl::StatusOr<std::optional<DiskLayout>> Load(const DataDirectory& directory);

  const std::vector<Path>& disks() const { return disks_; }

  // Fails if `wanted` contradicts this layout. The flags that created a volume tend to stay in a
  // configuration file while disks come and go, so they may name any disk in `ever_had`.
  absl::Status Check(const Wanted& wanted, std::set<Path> ever_had) const;

  // Does nothing if the layout already has the disk.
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
