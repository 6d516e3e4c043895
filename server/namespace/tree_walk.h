#pragma once

#include <deque>

#include "common/base/ids.h"
#include "proto/records.pb.h"
#include "server/store/schema/reader.h"

namespace evenfs::server {

// Goes through all that lies below a directory, depth first and in byte order, one name at a time.
class TreeWalk {
 public:
  struct Step {
    size_t depth = 0;  // 0 for the entries of the first directory.
    std::string name;
    pb::InodeRecord inode;
  };

  TreeWalk(const Reader& reader, InodeId directory) : reader_(reader), open_{{directory}} {}

  // Nothing at the end.
  absl::StatusOr<std::optional<Step>> Next();

 private:
  struct Directory {
    InodeId id{};
    std::optional<std::string> unread = "";  // The name to go on from.
    std::deque<Step> ahead;
  };

  absl::Status ReadAhead(Directory& directory) const;

  const Reader& reader_;
  std::vector<Directory> open_;
};

}  // namespace evenfs::server
