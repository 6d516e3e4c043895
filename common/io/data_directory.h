#pragma once

#include <google/protobuf/message_lite.h>

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/base/deadline.h"
#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs {

// A directory that one process uses alone, for one role: "meta", "node", "mount" or "up". Its
// FORMAT file names the role and the format version.
//
// A start that fails must change nothing. So if the directory was new to evenfs, and Keep is never
// called, the destructor removes all that has been made since Claim.
class DataDirectory {
 public:
  // Makes the directory if need be. Fails if it is in use, has another role or a newer format.
  static absl::StatusOr<std::unique_ptr<DataDirectory>> Claim(const Path& path,
                                                              std::string_view role);
  ~DataDirectory();

  // Fails with NotFound if there is no such directory.
  static absl::StatusOr<bool> IsClaimed(const Path& path);
  // Returns once no process has `path` claimed.
  static absl::Status AwaitRelease(const Path& path, const Deadline& deadline);

  const Path& path() const { return path_; }
  // A file that is always there.
  Path format_file() const;
  // Also makes the directory private to its owner, if it was empty.
  void Keep();

  // The record that says whose directory this is. Read returns false if there is none yet, and
  // fails with DataLoss and the remedy if it is damaged.
  absl::StatusOr<bool> ReadIdentity(google::protobuf::MessageLite& identity,
                                    Disk& disk = LocalDisk()) const;
  absl::Status WriteIdentity(const google::protobuf::MessageLite& identity,
                             Disk& disk = LocalDisk()) const;

 private:
  DataDirectory(Path path, std::string_view role) : path_(std::move(path)), role_(role) {}
  absl::Status MakeWithParents(const Path& path);
  absl::Status Mark();

  Path path_;
  std::string role_;
  Descriptor lock_;
  std::vector<Path> made_directories_;
  std::set<std::string> earlier_entries_;
  bool undo_ = false;
};

}  // namespace evenfs
