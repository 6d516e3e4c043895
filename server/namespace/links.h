#pragma once

#include <functional>
#include <optional>
#include <string>

#include "common/base/ids.h"
#include "server/store/transaction.h"

namespace evenfs::server {

// The only code that adds or removes a directory entry. An entry is recorded in six places, which
// must agree: its own key, the parent key that leads back from the inode, the inode's link count,
// a directory's parent, and the counts of entries and subdirectories of the directory that has it.
//
// Links writes the two keys itself. It changes the attributes in memory, and the caller stores
// them, so that a directory that gains many entries is stored once.
class Links {
 public:
  // Stores a key, or deletes it if there is no value.
  using SetKey = std::function<absl::Status(std::string key, std::optional<std::string> value)>;

  explicit Links(Transaction& transaction);
  explicit Links(SetKey set_key) : set_key_(std::move(set_key)) {}

  // `directory` must have no entry of that name.
  absl::Status Add(pb::Attributes& directory, std::string_view name, pb::Attributes& child) const;
  // The entry of that name must lead to `child`.
  absl::Status Remove(pb::Attributes& directory, std::string_view name,
                      pb::Attributes& child) const;

  // These two change only the attributes, for a caller that is trying out changes to the tree.
  static void CountAdded(pb::Attributes& directory, pb::Attributes& child);
  static void CountRemoved(pb::Attributes& directory, pb::Attributes& child);

  // Makes the attributes those of an inode that has no links and no entries.
  static void Reset(pb::Attributes& inode);
  // The root of a tree has no entry, but counts as having one link, from `parent`.
  static void MakeRoot(pb::Attributes& directory, InodeId parent);
  // Adds the entry that makes the root of a tree an ordinary directory or file.
  absl::Status AttachRoot(pb::Attributes& directory, std::string_view name,
                          pb::Attributes& root) const;

 private:
  const SetKey set_key_;
};

}  // namespace evenfs::server
