#pragma once

#include <google/protobuf/message_lite.h>

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/base/deadline.h"
#include "common/base/descriptor.h"
#include "common/io/disk.h"
#include "common/version/features.h"

namespace evenfs {

// A directory that one process uses alone, for one role: "meta", "node", "mount" or "up". Its
// FORMAT file names the role, the format version, and the features that a program needs to use it.
//
// A start that fails must change nothing. So if the directory was new to evenfs, and Keep is never
// called, the destructor removes all that has been made since Claim. The methods for the identity
// and the features are thread-safe.
class DataDirectory {
 public:
  // Makes the directory if it is missing, and locks it. Fails if another process has claimed it, or
  // if it has another role, a newer format, or features that this program lacks.
  static absl::StatusOr<std::unique_ptr<DataDirectory>> Claim(const Path& path,
                                                              std::string_view role);
  ~DataDirectory();

  // Fails with NotFound if there is no such directory.
  static absl::StatusOr<bool> IsClaimed(const Path& path);
  // Returns once no process has `path` claimed.
  static absl::Status AwaitRelease(const Path& path, const Deadline& deadline);

  // Waits for as long as the process that has claimed `path` is exiting, which includes its last
  // commit. One that has not said so is given `grace` to notice that it has been unmounted.
  static absl::Status AwaitPredecessor(const Path& path, absl::Duration grace,
                                       const std::function<bool()>& cancelled);
  // Tells AwaitPredecessor that this process will release the directory by itself.
  void AnnounceExit() const;

  // Returns the id of the volume whose data is in `path`. Fails if that is not a data directory.
  static absl::StatusOr<std::string> VolumeOf(const Path& path);
  // Whether a data directory of any role may have an entry of this name.
  static bool IsOwnName(std::string_view name);

  const Path& path() const { return path_; }
  // This file exists for as long as the directory is claimed.
  Path format_file() const;
  // Says that the start has succeeded, so that the destructor removes nothing. If the directory was
  // empty before, this also makes it private to its owner.
  void Keep();

  // The identity is the record that says whose directory this is. ReadIdentity returns false if
  // there is none yet, and fails with DataLoss and the remedy if it is damaged.
  absl::StatusOr<bool> ReadIdentity(google::protobuf::MessageLite& identity,
                                    Disk& disk = LocalDisk()) const;
  absl::Status WriteIdentity(const google::protobuf::MessageLite& identity,
                             Disk& disk = LocalDisk()) const;

  // The features that the FORMAT file lists. It never waits for the disk.
  Features features() const { return features_.Get(); }
  // Makes every program that lacks one of `features` refuse the directory. That is durable on
  // return, and cannot be undone. It writes nothing if the directory requires them all already.
  absl::Status Require(const Features& features, Disk& disk = LocalDisk());

 private:
  DataDirectory(Path path, std::string_view role) : path_(std::move(path)), role_(role) {}

  absl::Status MakeWithParents(const Path& path);
  absl::Status Initialize();

  Path path_;
  std::string role_;
  Descriptor lock_;
  std::vector<Path> made_directories_;
  std::set<std::string> earlier_entries_;
  bool undo_ = false;
  RequiredFeatures features_;
  mutable absl::Mutex write_mutex_;  // Held while the identity or the FORMAT file is written.
};

}  // namespace evenfs
