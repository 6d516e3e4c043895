#pragma once

#include <string>
#include <vector>

#include "common/chunk/page.h"
#include "proto/replication.pb.h"

namespace evenfs {

// A tree block that another volume has sent, with the content of its pages.
struct ExportedBlock {
  // Fails with DataLoss if the block is malformed, or a page does not match its hash.
  static absl::StatusOr<ExportedBlock> Parse(const pb::ExportedBlocks::Block& sent);

  std::string hash;
  pb::TreeBlock block;
  std::vector<Slices> pages;  // One for each item that has a page.
};

}  // namespace evenfs
