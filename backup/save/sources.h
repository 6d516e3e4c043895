#pragma once

#include <sys/stat.h>

#include <functional>
#include <string>
#include <vector>

#include "backup/local_files.h"
#include "backup/observer.h"
#include "common/text/patterns.h"

namespace evenfs::backup {

// One of the paths that the user has asked to back up.
struct Source {
  // Fails, with the remedy, if there is no such file.
  static absl::StatusOr<Source> Find(const std::string& given);

  // Its name in the destination. It is empty for "/", whose entries go into the destination itself.
  std::string name() const { return names.empty() ? "" : names.back(); }

  std::string shown;               // Its absolute path.
  std::vector<std::string> names;  // The parts of that.
  std::string opened;              // The same, or where it leads if the user wants a link followed.
  struct stat status{};
};

// Decides what a backup leaves out. Immutable, and so thread-safe.
struct Selection {
  // An entry of a source directory. An excluded one is listed so that its stored copy can be kept.
  struct Entry : LocalEntry {
    bool excluded = false;
  };
  struct Listing {
    std::vector<Entry> entries;
    bool holds_volume = false;  // Some entries are the data of the volume that is written to.
  };

  // `path` is absolute, and its element `source` is the name of the source.
  bool Excludes(PathNames path, bool is_directory, size_t source) const {
    return excludes.Match(path, is_directory, source);
  }
  // `path` is that of the directory, and is left as it was.
  absl::StatusOr<Listing> List(const Descriptor& directory, std::vector<std::string>& path,
                               size_t source) const;

  Patterns excludes;
  bool exclude_caches = false;
  bool one_file_system = false;
  std::string volume;  // The id of the volume that is written to.
  // Whether the file system with this device number is a mount of that volume.
  std::function<bool(dev_t)> is_own_mount;
};

// Returns the work that the source stands for, in the units of Observer. It passes over whatever it
// cannot read, because the backup itself reports that.
uint64_t MeasureSource(const Source& source, const Selection& selection,
                       const std::function<bool()>& cancelled);

}  // namespace evenfs::backup
