#pragma once

#include <memory>
#include <vector>

#include "common/chunk/page.h"
#include "common/stripe/stored_chunk.h"
#include "proto/mount.pb.h"

namespace evenfs::client {

// The maximum number of pages of one file that a mount requests or accepts in one call.
inline constexpr uint32_t kPagesInCall = 64;

// One page of a file's recipe, with the locations of its chunks.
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

// Decodes `recipes` into pages. Fails with DataLoss if they are inconsistent.
absl::StatusOr<std::vector<std::shared_ptr<const RecipePage>>> ResolveRecipes(
    const pb::Recipes& recipes);

}  // namespace evenfs::client
