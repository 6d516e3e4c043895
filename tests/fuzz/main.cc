// fuzzer --TARGET CORPUS [libFuzzer's flags], which adds the target's seeds to that directory.
// Without a target it lists them.

#include <iostream>

#include "common/io/disk.h"
#include "spdlog/spdlog.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

FuzzTarget chosen;

void Choose(int argc, char** argv) {
  const std::vector all = {ChunkBlockTarget(), DeltaTarget(),   JournalTarget(),
                           RecipeTarget(),     RequestTarget(), ShardTarget(),
                           SizesTarget(),      TarTarget(),     TokenTarget()};
  for (const FuzzTarget& target : all) {
    if (argc >= 3 && argv[1] == "--" + std::string(target.name)) chosen = target;
  }
  if (chosen.run == nullptr) {
    for (const FuzzTarget& target : all) std::cout << target.name << "\n";
    std::cout.flush();
    _Exit(argc == 1 ? 0 : 2);
  }
  int number = 0;
  for (const std::string& seed : chosen.seeds())
    CHECK(LocalDisk().WriteAtomically(Path(argv[2]) / fmt::format("seed{}", ++number), seed).ok());
  spdlog::set_level(spdlog::level::off);
}

}  // namespace
}  // namespace evenfs::test

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  evenfs::test::Choose(*argc, *argv);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  evenfs::test::chosen.run({data, size});
  return 0;
}
