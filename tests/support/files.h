// Ordinary file operations, for tests. A failure throws unless an errno is returned.
#pragma once

#include <sys/stat.h>

#include <map>
#include <string>
#include <string_view>

#include "common/base/descriptor.h"
#include "common/io/disk.h"

namespace evenfs::test {

// Is removed with all that is in it, after any evenfs mount in it has been detached.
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

// Appends what it reads to `content`, up to `limit` bytes. Returns the errno that ended it, or 0.
int ReadOn(const Descriptor& file, std::string& content, size_t limit = SIZE_MAX);

// Adds the polynomial of CRC-32C to five bytes, which leaves every checksum over them as it was.
void ForgeAt(const Path& path, uint64_t offset);

// Short enough to show in a failure.
std::string Digest(std::string_view content);

enum class Times : uint8_t { kCompare, kIgnore };

// By relative path: type, mode, owner, link count, size, content or target, xattrs and mtime.
using TreeDescription = std::map<std::string, std::string>;
TreeDescription DescribeTree(const Path& root, Times times = Times::kCompare);

// The first few paths that differ, or nothing.
std::string Difference(const TreeDescription& expected, const TreeDescription& actual);

// Makes a tree with every kind of entry, odd names, and files from empty to some mebibytes.
void MakeSampleTree(const Path& root, uint64_t stream = 0);

}  // namespace evenfs::test
