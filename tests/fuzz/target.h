#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace evenfs::test {

// A parser for libFuzzer. `run` stops the process if the parser breaks a promise.
struct FuzzTarget {
  std::string_view name;
  void (*run)(std::string_view input);
  std::vector<std::string> (*seeds)();
};

FuzzTarget ChunkBlockTarget();
FuzzTarget DeltaTarget();
FuzzTarget JournalTarget();
FuzzTarget RecipeTarget();
FuzzTarget RequestTarget();
FuzzTarget ShardTarget();
FuzzTarget SizesTarget();
FuzzTarget TarTarget();
FuzzTarget TokenTarget();

}  // namespace evenfs::test
