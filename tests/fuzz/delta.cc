#include "common/chunk/delta.h"

#include "common/chunk/sketch.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/target.h"

namespace evenfs::test {
namespace {

constexpr size_t kSeedContentBytes = 1500;

// The parts are a base, and either a delta against it or content to make one of.
void ApplyAndMakeDelta(std::string_view input) {
  const std::vector<std::string> parts = PartsOf(input);
  const std::string& base = parts.front();
  const std::string& other = parts.back();
  if (const absl::StatusOr<Buffer> content = ApplyDelta(other, base, kSeedContentBytes);
      content.ok())
    CHECK(content->size() == kSeedContentBytes);
  CHECK(Resemblance(SketchOf(base), SketchOf(other)) <= 6);
  // This also shows that a delta which failed has left nothing behind in the decoder.
  if (const std::optional<std::string> delta = MakeDelta(other, base, 2))
    CHECK(ApplyDelta(*delta, base, other.size())->view() == other);
}

std::vector<std::string> DeltaSeeds() {
  std::string base;
  for (int number = 0; base.size() < kSeedContentBytes; ++number)
    base += std::to_string(number * number * 7919);
  base.resize(kSeedContentBytes);
  std::string content = base;
  content[700] = '!';
  return {base + kPartMark + MakeDelta(content, base, 2).value(), base + kPartMark + content};
}

}  // namespace

FuzzTarget DeltaTarget() { return {"delta", ApplyAndMakeDelta, DeltaSeeds}; }

}  // namespace evenfs::test
