#include "server/namespace/tree_walk.h"

#include <sys/stat.h>

#include "server/store/schema/keys.h"

namespace evenfs::server {

absl::Status TreeWalk::ReadAhead(Directory& directory) const {
  constexpr size_t kEntriesAhead = 256;
  const std::string prefix = keys::Entry(directory.id);
  const std::string from =
      keys::Entry(directory.id, *std::exchange(directory.unread, std::nullopt));
  return reader_.Scan(
      prefix, from, [&](std::string_view key, std::string_view value) -> absl::StatusOr<bool> {
        std::string name(key.substr(prefix.size()));
        if (directory.ahead.size() == kEntriesAhead) {
          directory.unread = std::move(name);
          return false;
        }
        ASSIGN_OR_RETURN(const auto entry, ParseRecord<pb::EntryRecord>(key, value));
        Step& step = directory.ahead.emplace_back(Step{open_.size() - 1, std::move(name)});
        step.inode.mutable_attributes()->set_inode(entry.inode());
        return true;
      });
}

absl::StatusOr<std::optional<TreeWalk::Step>> TreeWalk::Next() {
  for (; !open_.empty(); open_.pop_back()) {
    Directory& directory = open_.back();
    if (directory.ahead.empty() && directory.unread) RETURN_IF_ERROR(ReadAhead(directory));
    if (directory.ahead.empty()) continue;
    Step step = std::move(directory.ahead.front());
    directory.ahead.pop_front();
    const InodeId id{step.inode.attributes().inode()};
    ASSIGN_OR_RETURN(step.inode, reader_.Require<pb::InodeRecord>(keys::Inode(id)));
    if (S_ISDIR(step.inode.attributes().mode())) open_.push_back({id});
    return step;
  }
  return std::nullopt;
}

}  // namespace evenfs::server
