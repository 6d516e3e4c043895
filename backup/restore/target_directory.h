#pragma once

#include <sys/stat.h>

#include <memory>
#include <optional>
#include <string>

#include "backup/local_files.h"

namespace evenfs::backup {

// A local directory that a restore writes into. Thread-safe.
//
// Nothing is ever written outside it, whatever it holds. Every operation names one entry of an open
// directory, and follows no symbolic link. An existing file is never changed, only replaced,
// because it may have another name elsewhere.
class TargetDirectory {
 public:
  // Opens or makes the directory that the user has named, which may be reached through links.
  // `is_copy` says that it stands for a directory of the volume, and will get its attributes.
  static absl::StatusOr<std::shared_ptr<TargetDirectory>> OpenTop(const std::string& path,
                                                                  bool is_copy);

  // Opens or makes a subdirectory. With `overwrite` it replaces anything else of that name.
  absl::StatusOr<std::shared_ptr<TargetDirectory>> OpenChild(const std::string& name,
                                                             bool overwrite) const;
  // Opens a directory below this one, only to name its entries.
  absl::StatusOr<Descriptor> Reach(std::span<const std::string> names) const;

  // Returns nullopt if there is no such entry.
  absl::StatusOr<std::optional<struct stat>> Examine(const std::string& name) const;

  // An entry is made under a temporary name, which is always the same for one name. So a file that
  // is half written is never taken for a whole one, and the next run can go on with it.
  std::string TemporaryName(const std::string& name) const;
  // The copy of a directory that was half restored has such names itself. Call this with them,
  // before any file is restored, to get other ones.
  void AvoidNames(std::span<const std::string> names);
  static constexpr std::string_view kTemporaryPrefix = ".evenfs-restoring-";
  static bool IsTemporaryName(std::string_view name);
  // Opens the temporary file, locked, and keeps what an earlier run has written to it. Also returns
  // its size.
  absl::StatusOr<std::pair<Descriptor, uint64_t>> OpenTemporary(const std::string& temporary) const;
  // Succeeds if there is no such entry.
  absl::Status Remove(const std::string& name) const;
  // Renames the temporary entry. Without `overwrite`, fails if the name is taken.
  absl::Status Publish(const std::string& temporary, const std::string& name, bool overwrite) const;

  const Descriptor& descriptor() const { return descriptor_; }
  const std::string& path() const { return path_; }
  // If it did not, it has only what this run has put there, and no default ACL yet.
  bool existed() const { return existed_; }

  // Its status at the start, unless it was empty or a restore has made it and not finished it. Its
  // attributes are then not a restore's to change.
  const std::optional<struct stat>& foreign_status() const { return foreign_status_; }

  TargetDirectory(Descriptor descriptor, std::string path, bool existed)
      : descriptor_(std::move(descriptor)), path_(std::move(path)), existed_(existed) {}

 private:
  // Takes a directory that exists, and is open with O_PATH.
  static absl::StatusOr<std::shared_ptr<TargetDirectory>> Adopt(const Descriptor& pinned,
                                                                std::string path);

  const Descriptor descriptor_;
  const std::string path_;
  const bool existed_;
  std::optional<struct stat> foreign_status_;
  std::string salt_;
};

// The error for something that is in the way, and may not be overwritten.
absl::Status InTheWay();

}  // namespace evenfs::backup
