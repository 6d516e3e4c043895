#include "client/journal/inspection.h"

#include <fcntl.h>
#include <unistd.h>

#include "absl/strings/str_split.h"
#include "client/journal/segment.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"

namespace evenfs::client {
namespace {

absl::Status SurveySegments(std::span<const Path> segments, FileTracker& tracker,
                            const Segment::Visitor& visit) {
  for (const Path& path : segments) {
    absl::StatusOr<std::unique_ptr<File>> file = LocalDisk().Open(path);
    if (absl::IsNotFound(file.status())) continue;
    RETURN_IF_ERROR(file.status());
    absl::StatusOr<Segment> segment = Segment::Open(*std::move(file));
    if (IsDamage(segment.status())) {
      tracker.SeeDamage(nullptr);
      continue;
    }
    RETURN_IF_ERROR(segment.status());
    const auto see = [&](const Segment::Entry& entry) {
      tracker.See(entry.record);
      return visit(entry);
    };
    RETURN_IF_ERROR(segment->Replay(see, std::bind_front(&FileTracker::SeeDamage, &tracker)));
  }
  return absl::OkStatus();
}

absl::Status WriteRecordTo(const Path& path, const Segment::Entry& entry) {
  const pb::InodeChange& change = entry.record.inodes(0);
  ASSIGN_OR_RETURN(const Descriptor file, Descriptor::Open(path, O_WRONLY | O_CREAT));
  const auto offset = static_cast<off_t>(entry.record.write_offset());
  const auto hole = static_cast<off_t>(entry.record.range().length());
  bool done = !change.content().has_truncate_to() ||
              ftruncate(file.get(), static_cast<off_t>(change.content().truncate_to())) == 0;
  done = done && (hole == 0 || fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                         offset, hole) == 0);
  for (size_t at = 0; done && at < entry.data.size();) {
    const ssize_t count = pwrite(file.get(), entry.data.data() + at, entry.data.size() - at,
                                 offset + static_cast<off_t>(at));
    done = count > 0;
    at += count;
  }
  done = done && ftruncate(file.get(), static_cast<off_t>(change.attributes().size())) == 0;
  return done ? absl::OkStatus() : SystemError(errno, path.string());
}

// The stored list of paths has no checksum, so a damaged path must not be able to escape `target`.
Path PathWithin(const Path& target, const std::string& path) {
  Path inside = target;
  for (const absl::string_view name : absl::StrSplit(path, '/', absl::SkipEmpty()))
    inside /= name == ".." ? std::string("_") : std::string(name);
  return inside;
}

// Renames `draft` to `wanted`, and returns the file's final path. If `wanted` is taken or cannot be
// created, the file keeps its draft name, which is made from its inode number.
Path MoveIntoPlace(const Path& draft, const Path& wanted) {
  std::error_code error;
  create_directories(wanted.parent_path(), error);
  if (error || exists(wanted, error)) return draft;
  rename(draft, wanted, error);
  return error ? draft : wanted;
}

}  // namespace

absl::StatusOr<FilePaths> ListChangedFiles(std::span<const Path> segments) {
  FileTracker tracker;
  RETURN_IF_ERROR(
      SurveySegments(segments, tracker, [](const Segment::Entry&) { return absl::OkStatus(); }));
  return tracker.NameFiles({}, [](const std::vector<InodeId>& inodes) {
    std::vector<std::string> paths;
    paths.reserve(inodes.size());
    for (const InodeId id : inodes) paths.emplace_back(id == kRootInode ? "/" : "");
    return paths;
  });
}

absl::StatusOr<std::vector<ExtractedFile>> ExtractFiles(std::span<const Path> segments,
                                                        const FilePaths& files,
                                                        const Path& target) {
  if (mkdir(target.c_str(), S_IRWXU) != 0) return SystemError(errno, target.string());
  const auto draft_of = [&](InodeId id) { return target / fmt::format("inode-{}", Raw(id)); };
  std::map<InodeId, bool> whole;  // Whether each file written so far is complete.
  FileTracker tracker;
  RETURN_IF_ERROR(SurveySegments(segments, tracker, [&](const Segment::Entry& entry) {
    const pb::InodeChange& change = entry.record.inodes(0);
    const InodeId id{change.attributes().inode()};
    if (!files.contains(id) || !S_ISREG(change.attributes().mode()) ||
        (!change.created() && !change.has_content())) {
      return absl::OkStatus();
    }
    const pb::ContentChange& content = change.content();
    const bool emptied =
        change.created() || (content.has_truncate_to() && content.truncate_to() == 0);
    whole[id] = (whole[id] || emptied) && entry.record.range().source() == 0;
    return WriteRecordTo(draft_of(id), entry);
  }));
  std::vector<ExtractedFile> extracted;
  for (const auto& [id, has_start] : whole) {
    const bool is_whole = has_start && !tracker.damaged().contains(id);
    const Path wanted = PathWithin(target, files.at(id) + (is_whole ? "" : ".partial"));
    extracted.push_back({MoveIntoPlace(draft_of(id), wanted), is_whole});
  }
  return extracted;
}

}  // namespace evenfs::client
