#include "tests/support/expected_diff.h"

#include <gtest/gtest.h>
#include <sys/xattr.h>

#include <set>

#include "absl/strings/str_split.h"
#include "common/base/units.h"
#include "common/text/text.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

struct ComparedFile {
  std::string content;
  std::string attributes;
};

// By the path, and whether it is a directory.
using ComparedName = std::pair<std::string, bool>;

std::string XattrsForDiff(const Path& path) {
  std::string names(64 * kKiB, '\0');
  names.resize(Must(llistxattr(path.c_str(), names.data(), names.size())));
  const std::set<std::string> sorted = absl::StrSplit(names, '\0', absl::SkipEmpty());
  std::string described;
  for (const std::string& name : sorted) {
    std::string value(64 * kKiB, '\0');
    value.resize(Must(lgetxattr(path.c_str(), name.c_str(), value.data(), value.size())));
    described += fmt::format(" {}={}", name, value);
  }
  return described;
}

ComparedFile ReadForDiff(const Path& path) {
  struct stat status{};
  Must(lstat(path.c_str(), &status));
  ComparedFile file{fmt::format("{:o} {} ", status.st_mode & S_IFMT, status.st_rdev),
                    fmt::format("{:o} {} {}", status.st_mode, status.st_uid, status.st_gid)};
  if (S_ISREG(status.st_mode)) file.content += Digest(ReadFile(path));
  if (S_ISLNK(status.st_mode)) file.content += read_symlink(path).string();
  if (!S_ISDIR(status.st_mode))
    file.attributes += fmt::format(" {}.{}", status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
  file.attributes += XattrsForDiff(path);
  return file;
}

std::map<ComparedName, ComparedFile> ReadTreeForDiff(const Path& root) {
  std::map<ComparedName, ComparedFile> files = {{{".", true}, ReadForDiff(root)}};
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root)) {
    files[{Printable(entry.path().lexically_relative(root).string()),
           is_directory(entry.symlink_status())}] = ReadForDiff(entry);
  }
  return files;
}

}  // namespace

void ExpectRightDiff(const Path& before, const Path& after, const nlohmann::json& diff) {
  std::map<ComparedName, std::string> actual;
  for (const auto& change : diff.at("changes")) {
    const ComparedName name(change.at("path"), change.at("directory"));
    EXPECT_TRUE(actual.emplace(name, change.at("change")).second) << name.first;
  }
  std::map<ComparedName, std::string> expected;
  auto old_files = ReadTreeForDiff(before);
  for (const auto& [name, file] : ReadTreeForDiff(after)) {
    const auto old = old_files.extract(name);
    if (!old) {
      expected[name] = "added";
    } else if (old.mapped().content != file.content) {
      expected[name] = "modified";
    } else if (old.mapped().attributes != file.attributes) {
      // The same bytes may have been written again, in other pieces.
      const auto said = actual.find(name);
      const bool rewritten = !name.second && said != actual.end() && said->second == "modified";
      expected[name] = rewritten ? "modified" : "attributes";
    }
  }
  for (const auto& [name, file] : old_files) expected[name] = "removed";
  std::vector<std::pair<ComparedName, std::string>> in_only_one;
  std::ranges::set_symmetric_difference(expected, actual, std::back_inserter(in_only_one));
  EXPECT_THAT(in_only_one, testing::IsEmpty()) << before << " against " << after;
}

}  // namespace evenfs::test
