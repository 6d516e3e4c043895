#pragma once

#include <deque>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Visits every entry below a directory, depth first, with the names in byte order.
class TreeWalk {
 public:
  struct Step {
    size_t depth = 0;  // 0 for the entries of the first directory.
    std::string name;
    pb::InodeRecord inode;
  };

  // The walk leaves out the directory's entries that come before `from`.
  TreeWalk(const Reader& reader, InodeId directory, std::string from = "")
      : reader_(reader), open_{{directory, std::move(from)}} {}

  // Returns nullopt at the end of the walk.
  absl::StatusOr<std::optional<Step>> Next();

 private:
  struct Directory {
    InodeId id{};
    // The name to resume from, or nullopt once all are read.
    std::optional<std::string> unread = "";
    std::deque<Step> ahead;
  };

  absl::Status ReadAhead(Directory& directory) const;

  const Reader& reader_;
  std::vector<Directory> open_;
};

}  // namespace evenfs::server
