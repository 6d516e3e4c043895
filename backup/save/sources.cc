#include "backup/save/sources.h"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>

#include "common/io/data_directory.h"

namespace evenfs::backup {
namespace {

constexpr std::string_view kCacheTag = "CACHEDIR.TAG";
constexpr std::string_view kCacheSignature = "Signature: 8a477f597d28d172789f06886806bc55";

bool HasCacheTag(const Descriptor& directory) {
  const std::string name(kCacheTag);
  struct stat about{};
  if (fstatat(directory.get(), name.c_str(), &about, AT_SYMLINK_NOFOLLOW) != 0 ||
      !S_ISREG(about.st_mode)) {
    return false;
  }
  const Descriptor tag(
      openat(directory.get(), name.c_str(), O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
  std::array<char, kCacheSignature.size()> start{};
  // A tag that cannot be read excludes nothing.
  const size_t length = ReadAt(tag, 0, start).value_or(0);
  return std::string_view(start.data(), length) == kCacheSignature;
}

}  // namespace

absl::StatusOr<Source> Source::Find(const std::string& given) {
  std::error_code error;
  Path path = std::filesystem::absolute(given, error);
  const bool follows = !path.has_filename() || path.filename() == ".";
  // After a symbolic link, ".." leads elsewhere than it seems to.
  if (!error && std::ranges::count(path, Path("..")) > 0) {
    path = follows || path.filename() == ".."
               ? canonical(path, error)
               : canonical(path.parent_path(), error) / path.filename();
  }
  path = path.lexically_normal();
  if (!path.has_filename()) path = path.parent_path();
  Source source{.shown = path, .opened = path};
  if (!error && follows) source.opened = canonical(path, error);
  if (error || lstat(source.opened.c_str(), &source.status) != 0) {
    const absl::Status status = SystemError(error ? error.value() : errno, given);
    return Error(status.code(),
                 "{}; nothing was backed up. Check the path, and that its drive is mounted",
                 Message(status));
  }
  for (const Path& name : path.relative_path()) source.names.push_back(name);
  return source;
}

absl::StatusOr<Selection::Listing> Selection::List(const Descriptor& directory,
                                                   std::vector<std::string>& path,
                                                   size_t source) const {
  ASSIGN_OR_RETURN(std::vector<LocalEntry> entries, ListLocalDirectory(directory));
  const auto has = [&](std::string_view name) {
    return std::ranges::binary_search(entries, name, std::less(), &LocalEntry::name);
  };
  const bool is_cache = exclude_caches && has(kCacheTag) && HasCacheTag(directory);
  Listing listing;
  listing.holds_volume =
      has("FORMAT") && has("identity") &&
      DataDirectory::VolumeOf(PathOfDescriptor(directory)).value_or("") == volume;
  listing.entries.reserve(entries.size());
  for (LocalEntry& entry : entries) {
    bool excluded = (is_cache && entry.name != kCacheTag) ||
                    (listing.holds_volume && DataDirectory::IsOwnName(entry.name));
    if (!excluded && !excludes.empty()) {
      path.push_back(entry.name);
      excluded = Excludes(path, entry.is_directory, source);
      path.pop_back();
    }
    listing.entries.push_back({std::move(entry), excluded});
  }
  return listing;
}

uint64_t MeasureSource(const Source& source, const Selection& selection,
                       const std::function<bool()>& cancelled) {
  struct Level {
    Descriptor directory;
    std::vector<Selection::Entry> entries;
  };
  uint64_t work = 0;
  std::vector<Level> levels;
  std::vector<std::string> path = source.names;
  const auto visit = [&](int parent, const std::string& name) {
    struct stat about{};
    if (fstatat(parent, name.c_str(), &about, AT_SYMLINK_NOFOLLOW) != 0) return;
    if (!S_ISDIR(about.st_mode))
      work += Observer::kWorkForFile + (S_ISREG(about.st_mode) ? about.st_size : 0);
    const bool elsewhere = about.st_dev != source.status.st_dev;
    if (!S_ISDIR(about.st_mode) ||
        (elsewhere && (selection.one_file_system || selection.is_own_mount(about.st_dev)))) {
      return;
    }
    Descriptor directory(openat(parent, name.c_str(), O_DIRECTORY | O_CLOEXEC | O_NOFOLLOW));
    auto listing = selection.List(directory, path, SaturatingMinus(source.names.size(), 1));
    if (listing.ok()) levels.push_back({std::move(directory), std::move(listing->entries)});
  };
  visit(AT_FDCWD, source.opened);
  while (!levels.empty() && !cancelled()) {
    if (levels.back().entries.empty()) {
      levels.pop_back();
      continue;
    }
    const Selection::Entry entry = std::move(levels.back().entries.back());
    levels.back().entries.pop_back();
    path.resize(source.names.size() + levels.size());
    path.back() = entry.name;
    if (!entry.excluded) visit(levels.back().directory.get(), entry.name);
  }
  return work;
}

}  // namespace evenfs::backup
