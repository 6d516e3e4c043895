#pragma once

#include <sys/stat.h>

#include <string>
#include <vector>

#include "common/base/ids.h"
#include "proto/changes.pb.h"

namespace evenfs::test {

// For a journal that has no server to ask.
inline std::vector<std::string> NoPaths(const std::vector<InodeId>& /*inodes*/) { return {}; }

// The record of a write, which takes the file from `generation` to the next.
inline pb::JournalRecord WriteRecord(uint64_t inode, uint64_t generation, uint64_t offset,
                                     uint64_t size_after) {
  pb::JournalRecord record;
  pb::InodeChange& change = *record.add_inodes();
  change.mutable_attributes()->set_inode(inode);
  change.mutable_attributes()->set_mode(S_IFREG);
  change.mutable_attributes()->set_size(size_after);
  change.mutable_attributes()->set_generation(generation + 1);
  change.mutable_content()->set_base_generation(generation);
  record.set_write_offset(offset);
  return record;
}

}  // namespace evenfs::test
