// Ordinary file operations, for tests. A failure throws unless an errno is returned.
#pragma once

#include <sys/stat.h>

#include <map>
#include <string>
#include <string_view>

#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs::test {

// A temporary directory. The destructor detaches any evenfs mount in it, and then removes it with
// all its content.
class TempDirectory {
 public:
  TempDirectory();
  TempDirectory(const TempDirectory&) = delete;
  TempDirectory& operator=(const TempDirectory&) = delete;
  ~TempDirectory();

  const Path& path() const { return path_; }
  Path operator/(const Path& name) const { return path_ / name; }
  // Makes the directory, and returns its path.
  Path Make(const Path& name) const;

 private:
  Path path_;
};

Descriptor OpenFile(const Path& path, int flags);
void WriteFile(const Path& path, std::string_view content);
void WriteAt(const Path& path, uint64_t offset, std::string_view content);
std::string ReadFile(const Path& path);
struct stat StatOf(const Path& path);
inline uint64_t InodeOf(const Path& path) { return StatOf(path).st_ino; }

// Reads up to `limit` bytes, and appends them to `content`. Returns the errno of a read that
// failed, or 0.
int ReadOn(const Descriptor& file, std::string& content, size_t limit = SIZE_MAX);

// Corrupts five bytes by adding the CRC-32C polynomial to them, so that every checksum that covers
// them still matches.
void ForgeAt(const Path& path, uint64_t offset);

// Returns a digest of `content` that is short enough to print in a failure message.
std::string Digest(std::string_view content);

enum class Times : uint8_t { kCompare, kIgnore };

// Maps each relative path to its type, mode, owner, link count, size, content or link target,
// xattrs and mtime.
using TreeDescription = std::map<std::string, std::string>;
TreeDescription DescribeTree(const Path& root, Times times = Times::kCompare);

// Describes the first few paths that differ. Returns an empty string if the trees are equal.
std::string Difference(const TreeDescription& expected, const TreeDescription& actual);

// Makes a tree with every kind of entry, odd names, and files from empty to some mebibytes.
void MakeSampleTree(const Path& root, uint64_t stream = 0);

}  // namespace evenfs::test
