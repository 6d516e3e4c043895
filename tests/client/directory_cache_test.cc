#include "client/tree/directory_cache.h"

#include "tests/support/checks.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

constexpr InodeId kDirectory{5};

TEST(DirectoryCache, NeverContradictsTheDirectoryThroughFetchesChangesAndEvictions) {
  Random random;
  client::DirectoryCache cache(3000);
  std::map<std::string, InodeId> directory;
  const auto some_name = [&] { return std::to_string(random.Below(6000)); };
  int answers = 0;
  for (uint64_t step = 1; step <= 40'000; ++step) {
    const std::string changed = some_name();
    const InodeId inode = random.OneIn(4) ? kNoInode : InodeId{step};
    directory[changed] = inode;
    if (inode == kNoInode) directory.erase(changed);
    cache.Set(kDirectory, changed, inode);

    const std::string name = some_name();
    if (const client::NameRange* range = cache.Find(kDirectory, name)) {
      ++answers;
      ASSERT_EQ(range->entries.contains(name) ? range->entries.at(name) : kNoInode,
                directory.contains(name) ? directory.at(name) : kNoInode);
    } else if (random.OneIn(10)) {
      const std::string from = random.OneIn(2) ? cache.GapStart(kDirectory, name) : name;
      client::NameRange fetched;
      auto it = directory.lower_bound(from);
      for (; it != directory.end() && fetched.entries.size() < 200; ++it)
        fetched.entries.insert(*it);
      if (it != directory.end()) fetched.next = it->first;
      cache.Insert(kDirectory, from, fetched);
      ASSERT_NE(cache.Find(kDirectory, from), nullptr);
    }
    ASSERT_EQ(cache.Find(InodeId{6}, name), nullptr);
  }
  EXPECT_GT(answers, 10'000);
  EXPECT_LT(answers, 39'000) << "it cannot hold them all";
}

}  // namespace
}  // namespace evenfs::test
