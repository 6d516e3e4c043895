#pragma once

#include <sys/stat.h>

#include "backup/save/source_file.h"
#include "client/batch/inode.h"

namespace evenfs::backup {

// A stamp lets the next backup skip a file without opening it. It is a hash of two things: the
// source's inode number, size, mtime and ctime, and the attributes and the generation of the stored
// copy. So it stops matching when either side changes, whoever changes it.
//
// Its lowest bit says that the source was a mount point. The next bit is always set, so a stamp
// that is not 0 also shows that a backup has written the inode.

// Marks an inode as written by a backup, and matches no source.
inline constexpr uint64_t kUnmatchedStamp = 2;

// Gives `stored` the attributes of `source`, and a stamp for them.
void CopyAttributes(const SourceFile& source, bool is_mount_point, client::Inode& stored);

bool IsUnchanged(const struct stat& source, const client::Inode& stored);

inline bool WasMadeByBackup(const client::Inode& stored) { return stored.source_stamp != 0; }
inline bool WasMountPoint(const client::Inode& stored) { return (stored.source_stamp & 1) != 0; }

}  // namespace evenfs::backup
