#pragma once

#include <nlohmann/json.hpp>

#include "tests/support/files.h"

namespace evenfs::test {

// Reads both trees in full, and expects `diff`, the JSON of `evenfs diff`, to say how they differ.
void ExpectRightDiff(const Path& before, const Path& after, const nlohmann::json& diff);

}  // namespace evenfs::test
