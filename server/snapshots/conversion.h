#pragma once

#include <functional>

#include "server/chunks/pins.h"
#include "server/snapshots/tree_copy_lock.h"
#include "server/store/metadata.h"

namespace evenfs::server {

// Turns each snapshot that is a copy of every inode into a shared one, and adds one to `converted`
// for it. One commit replaces each, so the work can stop at any point and be taken up again. The
// volume must require the feature.
absl::Status ConvertSnapshots(Metadata& metadata, Pins& pins, TreeCopyLock& tree_copy_lock,
                              const std::function<bool()>& cancelled, uint64_t& converted);

}  // namespace evenfs::server
