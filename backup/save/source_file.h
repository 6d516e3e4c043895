#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>

#include "backup/local_files.h"
#include "client/batch/inode.h"
#include "common/base/buffer.h"

namespace evenfs::backup {

// One thing that is being backed up, of any type. Errors do not name it.
class SourceFile {
 public:
  // A regular file up to this size is read in one piece, unless it has holes.
  static constexpr uint64_t kMaxWholeBytes = 1 << 20;

  // Opens the entry without following a link, and reads its attributes. `seen` is from an earlier
  // lstat. Fails with NotFound if it is gone, and with Aborted if it has another type now.
  static absl::StatusOr<SourceFile> Open(int directory, const std::string& name,
                                         const struct stat& seen);

  // Reads a small file into content(), makes sure that nothing has changed, and closes it. Does
  // nothing for a larger one. Fails with Aborted if it has changed.
  absl::Status ReadIfSmall();
  // Fails with Aborted if the file has changed since Open. Call it after reading.
  absl::Status CheckUnchanged() const;

  const Descriptor& descriptor() const { return descriptor_; }
  const struct stat& status() const { return status_; }
  // The attributes, as the volume should have them.
  const client::Inode& attributes() const { return attributes_; }
  // Whether ReadIfSmall has read all that there is.
  bool is_whole() const { return descriptor_.get() < 0; }
  std::string_view content() const { return content_.view().substr(0, status_.st_size); }
  // Why attributes() lacks some extended attributes, if it does.
  const absl::Status& omission() const { return omission_; }
  // Whether attributes() is complete, and any later change of the file must show in its times.
  bool may_be_skipped_later() const { return settled_ && omission_.ok(); }

 private:
  absl::Status ReadAttributes();

  Descriptor descriptor_;
  struct stat status_{};
  client::Inode attributes_;
  Buffer content_;
  absl::Status omission_;
  bool settled_ = true;
};

}  // namespace evenfs::backup
