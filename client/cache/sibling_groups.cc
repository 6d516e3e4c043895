#include "client/cache/sibling_groups.h"

#include <algorithm>

#include "common/base/units.h"

namespace evenfs::client {
namespace {

constexpr size_t kRememberedFiles = 100'000;
constexpr size_t kRememberedDirectories = 64;
constexpr uint64_t kGroupBytes = 4 * kMiB;
constexpr size_t kGroupFiles = 512;
// A file that is read this soon after another is part of a restore.
constexpr absl::Duration kRestorePace = absl::Seconds(2);

}  // namespace

SiblingGroups::SiblingGroups()
    : members_(kRememberedFiles), last_of_directory_(kRememberedDirectories) {}

void SiblingGroups::Note(InodeId directory, std::span<const Inode> entries) {
  const absl::MutexLock lock(&mutex_);
  const bool ahead = directory == kNoInode;
  const std::weak_ptr<Group>* last = last_of_directory_.Find(directory);
  std::shared_ptr<Group> group = last == nullptr ? nullptr : last->lock();
  for (const Inode& inode : entries) {
    if (!inode.is_regular() || inode.size == 0) continue;
    Member* known = members_.Find(inode.id);
    if (!ahead && known != nullptr && std::exchange(known->ahead, false)) continue;
    if (group == nullptr || group->fetched || group->bytes >= kGroupBytes ||
        group->files.size() >= kGroupFiles) {
      const std::shared_ptr<Group> previous = std::exchange(group, std::make_shared<Group>());
      if (previous != nullptr) previous->next = group;
      last_of_directory_.Put(directory, group);
    }
    group->files.push_back({inode.id, inode.generation});
    group->bytes += std::min(inode.size, kPageBytes);
    members_.Put(inode.id, {group, ahead});
  }
}

std::vector<FileVersion> SiblingGroups::NoteRead(InodeId file, absl::Time now) {
  const absl::MutexLock lock(&mutex_);
  const bool restoring = file != last_file_ && now - last_read_ < kRestorePace;
  last_file_ = file;
  last_read_ = now;
  const Member* own = members_.Find(file);
  if (!restoring || own == nullptr) return {};
  std::vector<FileVersion> files;
  for (const std::shared_ptr<Group>& group : {own->group, own->group->next.lock()}) {
    if (group == nullptr || std::exchange(group->fetched, true)) continue;
    files.insert(files.end(), group->files.begin(), group->files.end());
  }
  return files;
}

}  // namespace evenfs::client
