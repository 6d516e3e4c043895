#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace evenfs::server {

// The losses that a salvage has detected. It cannot detect the loss of something whose records all
// lay in a gap.
struct SalvageReport {
  static constexpr size_t kMaxListed = 1000;

  void NoteIncomplete(std::string path) {
    if (++incomplete_count <= kMaxListed) incomplete.push_back(std::move(path));
  }
  void NoteLost(std::string path) {
    if (++lost_count <= kMaxListed) lost.push_back(std::move(path));
  }

  uint64_t gaps = 0;
  uint64_t incomplete_count = 0;
  std::vector<std::string> incomplete;  // Files and snapshots, under their new names.
  uint64_t lost_count = 0;
  std::vector<std::string> lost;  // The paths of entries and snapshots whose inode is lost.
  // How many files and directories no entry led to, and the directory that now holds them.
  uint64_t found_count = 0;
  std::string found_directory;
};

}  // namespace evenfs::server
