#pragma once

#include <memory>
#include <vector>

#include "common/chunk/page.h"
#include "common/stripe/stored_chunk.h"
#include "proto/mount.pb.h"

namespace evenfs::fuse {

// The most pages of one file that a mount asks for, or takes, at once.
inline constexpr uint32_t kPagesInCall = 64;

// One page of a file, with where its chunks lie.
struct RecipePage {
  struct Piece {
    Slice slice;
    StoredChunk chunk;
  };

  InodeId file{};
  uint64_t number = 0;
  uint64_t generation = 0;
  std::vector<Piece> pieces;
};

// Fails with DataLoss if the recipes contradict themselves.
absl::StatusOr<std::vector<std::shared_ptr<const RecipePage>>> ResolveRecipes(
    const pb::Recipes& recipes);

}  // namespace evenfs::fuse
