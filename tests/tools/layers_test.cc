#include "tests/support/checks.h"
#include "tests/support/cluster/process.h"
#include "tests/support/files.h"

namespace evenfs::test {
namespace {

// Returns what tools/setup/check-layers objects to in a tree where each file includes one other.
std::string Objections(const std::map<std::string, std::string>& includes) {
  const TempDirectory tree;
  for (const char* part :
       {"backup", "client", "common", "fuse", "node", "placement", "server", "tests", "tools"})
    tree.Make(part);
  for (const auto& [file, included] : includes) {
    create_directories((tree / file).parent_path());
    WriteFile(tree / file, fmt::format("#include \"{}\"\n", included));
  }
  const Outcome outcome =
      RunCommand({Path(__FILE__).parent_path() / "../../tools/setup/check-layers", tree.path()});
  EXPECT_EQ(outcome.exit_code != 0, !outcome.errors.empty());
  return outcome.errors;
}

TEST(Layers, OnlyIncludesThatGoDownAreAllowed) {
  using testing::HasSubstr;
  EXPECT_EQ(Objections({{"server/chunks/a.h", "server/store/b.h"}, {"fuse/a.h", "client/b.h"}}),
            "");
  EXPECT_THAT(Objections({{"server/store/a.h", "server/chunks/b.h"}}),
              HasSubstr("may not include"));
  EXPECT_THAT(Objections({{"client/a.cc", "fuse/b.h"}}), HasSubstr("may not include"));
  EXPECT_THAT(Objections({{"client/a.cc", "../fuse/b.h"}}), HasSubstr("may not include"));
  EXPECT_THAT(Objections({{"server/new/a.h", "common/base/b.h"}}), HasSubstr("is in no layer"));
  EXPECT_THAT(Objections({{"tests/a/a.h", "tests/b/b.h"}, {"tests/b/b.h", "tests/a/a.h"}}),
              HasSubstr("loop"));
}

}  // namespace
}  // namespace evenfs::test
