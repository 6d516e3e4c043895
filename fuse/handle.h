// The kernel stores a 64-bit handle for each open file or directory. Here the handle is the address
// of an object, which it owns from GiveHandle until DropHandle.
#pragma once

#include <fuse_lowlevel.h>

#include <bit>
#include <memory>

namespace evenfs::fuse {

template <typename T>
void GiveHandle(fuse_file_info& info, std::unique_ptr<T> object) {
  info.fh = std::bit_cast<uintptr_t>(object.release());
}

template <typename T>
T& HandleOf(const fuse_file_info& info) {
  return *std::bit_cast<T*>(static_cast<uintptr_t>(info.fh));
}

template <typename T>
void DropHandle(const fuse_file_info& info) {
  delete &HandleOf<T>(info);
}

}  // namespace evenfs::fuse
