#include "common/text/patterns.h"

#include "absl/strings/str_split.h"
#include "tests/support/checks.h"

namespace evenfs::test {
namespace {

// The source is /srv/www. A path that ends with a slash is a directory.
bool Excludes(std::string_view lines, const std::string& path) {
  Patterns patterns;
  Must(patterns.AddLines(lines));
  const std::vector<std::string> names = absl::StrSplit("srv/www/" + path, '/', absl::SkipEmpty());
  return patterns.Match(names, path.ends_with('/'), 1);
}

TEST(Patterns, MatchAsInResticAndRsync) {
  const std::vector<std::tuple<std::string, std::string, bool>> cases = {
      {"*.o", "a/b.o", true},
      {"*.o", "a/b.old", false},
      {"*.o", "a/.o", true},
      {"*.O", "a/b.o", false},
      {"cache", "a/cache", true},
      {"cache", "a/mycache", false},
      {"cache/", "a/cache/", true},
      {"cache/", "a/cache", false},
      {"a/*.c", "x/a/b.c", true},
      {"a/*.c", "a/x/b.c", false},
      {"a/**/b", "a/b", true},
      {"a/**/b", "a/x/b/y/b", true},
      {"a/**/b", "a/x/b/y", false},
      {"a/**", "a/", false},
      {"a/**", "a/x/y", true},
      {"a/***", "a/", true},
      {"srv/**", "a", false},
      {"srv/*/a", "a", true},
      {"/srv/www/a", "a", true},
      {"/www/a", "a", true},
      {"/a", "a", false},
      {"/www/a", "x/www/a", false},
      {"./a", "a", true},
      {"f[0-3]?", "f2x", true},
      {"f[0-3]?", "f4x", false},
      {"old [2019]", "old [2019]", true},
      {"a\\*", "ab", false},
      {"\xff*", "\xff\xfe", true},
      {"*.log\n!keep.log", "keep.log", false},
      {"*.log\n!keep.log", "other.log", true},
      {"*.log\n!keep.log\nkeep.*", "keep.log", true},
      {"+ keep.log\n- *.log", "keep.log", false},
      {"+ keep.log\n- *.log", "other.log", true},
      {"- *.log\n+ keep.log", "keep.log", true},
      {"\r\n  *.o \r\n\r\n# *.c\r\n; *.c\r\n", "a.o", true},
      {"# *\n; *\n", "# a", false},
  };
  for (const auto& [lines, path, expected] : cases)
    EXPECT_EQ(Excludes(lines, path), expected) << lines << " for " << path;
}

TEST(Patterns, ManyWildcardsDoNotTakeExponentialTime) {
  std::string pattern;
  std::string path;
  for (int i = 0; i < 100; ++i) pattern += "**/a/";
  for (int i = 0; i < 99; ++i) path += "a/b/";
  EXPECT_FALSE(Excludes(pattern + "c", path + "c"));
  EXPECT_TRUE(Excludes(pattern + "c", path + "a/c"));
}

TEST(Patterns, OneThatNamesNothingIsRefused) {
  for (const char* pattern : {"/", "!", "+ ", "./"})
    EXPECT_THAT(Patterns().Add(pattern), FailsWith(Code::kInvalidArgument, "names no file"));
}

}  // namespace
}  // namespace evenfs::test
