#include <regex>

#include "tests/support/checks.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

TEST(Manual, EverySourceFileThatItNamesExists) {
  const Path root = Path(__FILE__).parent_path() / "../..";
  const std::regex path(
      "`((backup|client|common|fuse|node|placement|proto|server|tests|tools)/[-\\w./]+)`");
  int named = 0;
  for (const Path page : std::filesystem::directory_iterator(root / "docs")) {
    if (page.extension() != ".md") continue;
    const std::string text = ReadFile(page);
    for (std::sregex_iterator match(text.begin(), text.end(), path), end; match != end; ++match) {
      const Path file = (*match)[1].str();
      if (!file.has_extension()) continue;
      ++named;
      EXPECT_TRUE(exists(root / file)) << page.filename() << " names " << file;
    }
  }
  EXPECT_GT(named, 0);
}

}  // namespace
}  // namespace evenfs::test
