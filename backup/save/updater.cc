#include "backup/save/updater.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "backup/save/stamp.h"
#include "proto/backup.pb.h"

namespace evenfs::backup {
namespace {

// How often a file is read before it counts as one that keeps changing.
constexpr int kAttempts = 3;

uint64_t ContentBytes(const Change& change) {
  const bool has_content = change.kind == Change::Kind::kStore && S_ISREG(change.status.st_mode);
  return has_content ? change.status.st_size : 0;
}

absl::StatusOr<SourceFile> Load(const Change& change) {
  const std::optional<SourceFile>& parent = change.directory->source;
  ASSIGN_OR_RETURN(SourceFile file,
                   parent ? SourceFile::Open(parent->descriptor().get(), change.name, change.status)
                          : SourceFile::Open(AT_FDCWD, change.opened, change.status));
  RETURN_IF_ERROR(file.ReadIfSmall());
  return file;
}

// Takes the mark `unchanged` off the files whose copies cannot be read.
absl::Status FindUnreadable(const StoredTree& tree, std::span<Change> changes) {
  pb::FindUnreadableRequest request;
  for (const Change& change : changes) {
    if (change.unchanged && change.stored && change.stored->size > 0)
      request.add_inodes(Raw(change.stored->id));
  }
  while (!request.inodes().empty()) {
    ASSIGN_OR_RETURN(const auto response,
                     tree.client().server().CallWithRetry(request, tree.MakeDeadline()));
    for (Change& change : changes) {
      if (change.stored && std::ranges::count(response.inodes(), Raw(change.stored->id)) > 0)
        change.unchanged = false;
    }
    auto& inodes = *request.mutable_inodes();
    inodes.erase(inodes.begin(),
                 inodes.begin() + std::min<int64_t>(response.checked(), inodes.size()));
    request.set_offset(response.offset());
  }
  return absl::OkStatus();
}

}  // namespace

Updater::Updater(const StoredTree& tree, bool verify_stored, Observer& observer)
    : tree_(tree),
      verify_stored_(verify_stored),
      observer_(observer),
      work_(std::bind_front(&Updater::Prepare, this), std::bind_front(&Updater::Finish, this)) {}

absl::StatusOr<InodeId> Updater::MakeDirectory(DirectoryPair& parent, const std::string& name,
                                               const SourceFile& source) {
  Inode attributes = source.attributes();
  attributes.source_stamp = kUnmatchedStamp;
  parent.entries_changed = true;
  return writer_.MakeDirectory({parent.stored, name}, attributes);
}

absl::Status Updater::Add(Change change) {
  const uint64_t bytes = change.unchanged ? 0 : ContentBytes(change);
  return work_.Add(std::move(change), bytes);
}

absl::Status Updater::Prepare(std::span<Change> changes) const {
  if (observer_.cancelled()) return absl::CancelledError("interrupted");
  if (verify_stored_) RETURN_IF_ERROR(FindUnreadable(tree_, changes));
  std::vector<InodeId> to_lease;
  for (Change& change : changes) {
    const bool is_directory = change.kind == Change::Kind::kFinishDirectory;
    if (change.unchanged || (is_directory && !change.directory->outdated)) continue;
    to_lease.push_back(change.directory->stored);
    if (change.stored) to_lease.push_back(change.stored->id);
    // A file with several names may not need to be read. If a read fails, Finish tries again.
    if (change.kind != Change::Kind::kStore || change.status.st_nlink > 1 ||
        ContentBytes(change) > SourceFile::kMaxWholeBytes) {
      continue;
    }
    absl::StatusOr<SourceFile> file = Load(change);
    if (file.ok() && file->is_whole()) change.loaded = *std::move(file);
  }
  return tree_.client().LeaseForChange(to_lease, tree_.MakeDeadline());
}

absl::Status Updater::Finish(Change& change) {
  if (change.kind == Change::Kind::kRemove) return Remove(change);
  if (change.kind == Change::Kind::kStore) {
    const uint64_t done = observer_.done;
    RETURN_IF_ERROR(Store(change));
    observer_.done = done + Observer::kWorkForFile + ContentBytes(change);
    return absl::OkStatus();
  }
  const DirectoryPair& directory = *change.directory;
  if (!directory.source || (!directory.outdated && !directory.entries_changed))
    return absl::OkStatus();
  return writer_.SetDirectory(directory.stored, *directory.source, directory.is_mount_point);
}

absl::Status Updater::Remove(const Change& change) {
  change.directory->entries_changed = true;
  ASSIGN_OR_RETURN(const uint64_t files, writer_.Remove({change.directory->stored, change.name}));
  if (!TreeWriter::IsPartialName(change.name)) counts_.deleted_files += files;
  return absl::OkStatus();
}

absl::StatusOr<bool> Updater::StoreAsLink(const Change& change) {
  const auto found = linked_.find({change.status.st_dev, change.status.st_ino});
  if (found == linked_.end() || !IsSameTime(found->second.ctime, change.status.st_ctim))
    return false;
  const InodeId file = found->second.stored;
  if (--found->second.names_left == 0) linked_.erase(found);
  if (change.stored && change.stored->id == file) {
    ++(change.unchanged ? counts_.unchanged_files : counts_.changed_files);
    return true;
  }
  if (change.stored && change.stored->is_directory()) RETURN_IF_ERROR(Remove(change));
  ASSIGN_OR_RETURN(const bool linked, writer_.Link({change.directory->stored, change.name}, file));
  if (!linked) return false;
  change.directory->entries_changed = true;
  ++(change.stored ? counts_.changed_files : counts_.new_files);
  return true;
}

absl::Status Updater::Store(Change& change) {
  const struct stat& status = change.status;
  ASSIGN_OR_RETURN(const bool linked, status.st_nlink > 1 ? StoreAsLink(change) : false);
  if (linked) return absl::OkStatus();

  Attempt attempt;
  if (change.unchanged && change.stored) {
    attempt.stored = change.stored->id;
    ++counts_.unchanged_files;
  } else {
    for (int tries = 0;
         tries == 0 || (tries < kAttempts && absl::IsAborted(attempt.source_failure)); ++tries) {
      ASSIGN_OR_RETURN(attempt, TryToStore(change));
    }
    if (attempt.stored != kNoInode) ++(change.stored ? counts_.changed_files : counts_.new_files);
  }
  if (absl::IsNotFound(attempt.source_failure) && change.opened.empty()) return Remove(change);
  if (!attempt.source_failure.ok()) {
    observer_.problem(change.path(), Message(attempt.source_failure));
  } else if (status.st_nlink > 1) {
    linked_.try_emplace({status.st_dev, status.st_ino},
                        Linked{attempt.stored, status.st_nlink - 1, status.st_ctim});
  }
  return absl::OkStatus();
}

absl::StatusOr<Updater::Attempt> Updater::TryToStore(Change& change) {
  std::optional<SourceFile> loaded = std::exchange(change.loaded, std::nullopt);
  const absl::StatusOr<SourceFile> source = loaded ? *std::move(loaded) : Load(change);
  if (!source.ok()) return Attempt{.source_failure = source.status()};
  change.status = source->status();
  change.directory->entries_changed = true;
  if (!source->omission().ok()) observer_.problem(change.path(), Message(source->omission()));
  if (!source->is_whole()) return StoreLarge(change, *source);
  if (change.stored && change.stored->is_directory()) RETURN_IF_ERROR(Remove(change));
  ASSIGN_OR_RETURN(const InodeId id, writer_.Put({change.directory->stored, change.name}, *source));
  counts_.read_bytes += source->content().size();
  return Attempt{id};
}

absl::StatusOr<Updater::Attempt> Updater::StoreLarge(const Change& change,
                                                     const SourceFile& source) {
  ASSIGN_OR_RETURN(const TreeWriter::Partial partial, writer_.Begin(change.directory->stored));
  absl::Status failure;
  const absl::Status copied = CopyContent(source, partial, failure);
  if (ToErrno(copied) == ENOSPC || ToErrno(copied) == EDQUOT) writer_.Abandon(partial);
  RETURN_IF_ERROR(copied);
  if (!failure.ok()) {
    RETURN_IF_ERROR(writer_.Remove({partial.directory, partial.name}).status());
    return Attempt{.source_failure = failure};
  }
  if (change.stored && change.stored->is_directory()) RETURN_IF_ERROR(Remove(change));
  RETURN_IF_ERROR(writer_.Finish(partial, change.name, source.status().st_size, [&](Inode& file) {
    CopyAttributes(source, /*is_mount_point=*/false, file);
  }));
  return Attempt{partial.file};
}

absl::Status Updater::CopyContent(const SourceFile& source, const TreeWriter::Partial& partial,
                                  absl::Status& source_failure) {
  const Descriptor& file = source.descriptor();
  const auto size = static_cast<uint64_t>(source.status().st_size);
  Buffer buffer(SourceFile::kMaxWholeBytes);
  uint64_t offset = 0;
  uint64_t hole = 0;
  // Reads the next piece of data, and leaves `offset` at its start.
  const auto read_next = [&]() -> absl::StatusOr<size_t> {
    if (offset == hole) {
      ASSIGN_OR_RETURN(offset, SeekData(file, offset, size));
      const off_t found = lseek(file.get(), static_cast<off_t>(offset), SEEK_HOLE);
      hole = std::cmp_greater(found, offset) ? std::min<uint64_t>(found, size) : size;
    }
    const size_t wanted = std::min<uint64_t>(buffer.size(), hole - offset);
    ASSIGN_OR_RETURN(const size_t count, ReadAt(file, offset, {buffer.data(), wanted}));
    RETURN_IF_ERROR(source.CheckUnchanged());
    if (count < wanted) return absl::AbortedError("it is shorter than its size says");
    return count;
  };
  while (offset < size) {
    if (observer_.cancelled()) return absl::CancelledError("interrupted");
    const absl::StatusOr<size_t> count = read_next();
    source_failure = count.status();
    if (!count.ok()) break;
    RETURN_IF_ERROR(writer_.Write(partial, offset, buffer.view().substr(0, *count)));
    offset += *count;
    counts_.read_bytes += *count;
    observer_.done += *count;
  }
  return absl::OkStatus();
}

}  // namespace evenfs::backup
