#include <regex>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

Path SourceRoot() { return Path(__FILE__).parent_path() / "../.."; }

// Calls `visit` with each page, and each match of the expression in it. There must be some.
void ForEachMention(const std::regex& expression,
                    const std::function<void(const Path&, const std::smatch&)>& visit) {
  std::vector<Path> pages = {SourceRoot() / "README.md"};
  for (const Path page : std::filesystem::recursive_directory_iterator(SourceRoot() / "docs")) {
    if (page.extension() == ".md") pages.push_back(page);
  }
  int mentions = 0;
  for (const Path& page : pages) {
    const std::string text = ReadFile(page);
    for (std::sregex_iterator match(text.begin(), text.end(), expression), end; match != end;
         ++match, ++mentions)
      visit(page, *match);
  }
  EXPECT_GT(mentions, 0);
}

std::vector<std::string> AnchorsIn(const Path& page) {
  std::vector<std::string> anchors;
  for (const absl::string_view line : absl::StrSplit(ReadFile(page), '\n')) {
    if (line.empty() || line[0] != '#') continue;
    std::string& anchor = anchors.emplace_back();
    for (const char each : line.substr(line.find(' ') + 1)) {
      if (absl::ascii_isalnum(each)) anchor += absl::ascii_tolower(each);
      if (each == ' ' || each == '-') anchor += '-';
    }
  }
  return anchors;
}

TEST(Manual, EverySourceFileThatItNamesExists) {
  const std::regex path(
      "`((backup|client|common|fuse|node|placement|proto|server|tests|tools)/[-\\w./]+)`");
  ForEachMention(path, [](const Path& page, const std::smatch& match) {
    const Path file = match[1].str();
    EXPECT_TRUE(!file.has_extension() || exists(SourceRoot() / file))
        << page.filename() << " names " << file;
  });
}

TEST(Manual, EveryLinkLeadsSomewhere) {
  ForEachMention(std::regex(R"(\]\(([-\w./]*)(#([-\w]+))?\))"), [](const Path& page,
                                                                   const std::smatch& match) {
    SCOPED_TRACE(page.filename().string() + " links to " + match[0].str());
    const Path target = match[1].length() == 0 ? page : page.parent_path() / match[1].str();
    ASSERT_TRUE(exists(target));
    if (match[3].matched) EXPECT_THAT(AnchorsIn(target), testing::Contains(match[3].str()));
  });
}

}  // namespace
}  // namespace evenfs::test
