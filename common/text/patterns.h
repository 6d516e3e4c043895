#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace evenfs {

// A path, as the names of its directories and then its own.
using PathNames = std::span<const std::string>;

// A list of the patterns that restic and rsync take for excluding files. Names are matched as
// bytes, with the shell's wildcards. In addition:
//  - `**` stands for any number of directories, and a last `***` for a directory and all in it.
//  - A pattern that begins with a slash must match a whole path, and any other the end of one.
//  - A pattern that ends with a slash matches only directories.
//  - `!PATTERN` makes an exception to the patterns before it, as in restic.
//  - `+ PATTERN` makes an exception to the patterns after it, and `- PATTERN` is a plain pattern,
//    as in rsync.
class Patterns {
 public:
  absl::Status Add(std::string_view pattern);
  // Adds a pattern for each line of `text`, but for blank lines and comments.
  absl::Status AddLines(std::string_view text);

  bool empty() const { return rules_.empty(); }
  // A whole path begins either at the first of `path`, or at the element `other_start`.
  bool Match(PathNames path, bool is_directory, size_t other_start) const {
    return Apply(path, is_directory, other_start, /*selected=*/false);
  }
  // For selecting whole directories: an entry of one that matches does too, unless it is an
  // exception.
  bool MatchBelow(PathNames path, bool is_directory, bool parent_matches) const {
    return Apply(path, is_directory, /*other_start=*/0, parent_matches);
  }
  // Whether the path matches, or one of the directories on it.
  bool MatchAlong(PathNames path, bool is_directory) const;
  // Whether the patterns select every file or every directory, at some depth.
  bool MatchEverything() const;

 private:
  struct Rule {
    enum class Kind : uint8_t { kSelect, kExceptFromEarlier, kExceptFromLater };

    bool Matches(PathNames path) const;

    Kind kind = Kind::kSelect;
    bool only_directories = false;
    std::vector<std::string> parts;
  };

  bool Apply(PathNames path, bool is_directory, size_t other_start, bool selected) const;

  std::vector<Rule> rules_;
};

}  // namespace evenfs
