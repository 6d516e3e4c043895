// The libfuse callbacks, grouped by topic. They translate between FUSE and the client, which holds
// the file system's logic.
#pragma once

#include <fuse_lowlevel.h>

namespace evenfs::fuse {

void AddNameOperations(fuse_lowlevel_ops& operations);
void AddFileOperations(fuse_lowlevel_ops& operations);
void AddRangeOperations(fuse_lowlevel_ops& operations);
void AddXattrOperations(fuse_lowlevel_ops& operations);
void AddDirectoryOperations(fuse_lowlevel_ops& operations);
void AddControlOperations(fuse_lowlevel_ops& operations);

}  // namespace evenfs::fuse
