#include "tools/simulate/corpus.h"

#include <archive.h>
#include <archive_entry.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "common/base/descriptor.h"
#include "common/base/status.h"
#include "common/chunk/splitter.h"

namespace evenfs::tools {

absl::Status Corpus::Add(const Path& path, bool whole) {
  backups_.emplace_back();
  std::error_code error;
  const bool directory = is_directory(path, error);
  if (error) return SystemError(error.value(), path.string());
  RETURN_IF_ERROR(directory ? AddDirectory(path) : whole ? AddFile(path) : AddTarball(path));
  AssignFrames();
  return absl::OkStatus();
}

void Corpus::AssignFrames() {
  store_.EndBackup();
  for (File& file : backups_.back()) {
    for (Piece& piece : file.pieces) {
      const ChunkStore::Frame& frame = store_.FrameToRead(piece.frame);
      const auto [index, is_new] =
          frame_indexes_.try_emplace(frame.number, static_cast<uint32_t>(frames_.size()));
      if (is_new) frames_.push_back({frame.stored_length, frame.arc});
      piece.frame = index->second;
    }
  }
}

// In rsync's order: a directory's files by name, and then its subdirectories.
absl::Status Corpus::AddDirectory(const Path& path) {
  std::error_code error;
  std::vector<std::pair<bool, Path>> entries;
  for (std::filesystem::directory_iterator it(path, error), end; !error && it != end;
       it.increment(error)) {
    const std::filesystem::file_status status = it->symlink_status(error);
    if (is_regular_file(status) && it->file_size(error) < min_bytes_) continue;
    if (error) break;
    if (is_regular_file(status) || is_directory(status))
      entries.emplace_back(is_directory(status), it->path());
  }
  if (error) return SystemError(error.value(), path.string());
  std::ranges::sort(entries);
  for (const auto& [directory, entry] : entries)
    RETURN_IF_ERROR(directory ? AddDirectory(entry) : AddFile(entry));
  return absl::OkStatus();
}

absl::Status Corpus::AddFile(const Path& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (file.get() < 0) return SystemError(errno, path.string());
  return AddContent(path, [&](std::span<char> buffer) -> absl::StatusOr<size_t> {
    const ssize_t count = read(file.get(), buffer.data(), buffer.size());
    if (count < 0) return SystemError(errno, path.string());
    return count;
  });
}

absl::Status Corpus::AddTarball(const Path& path) {
  archive* tarball = archive_read_new();
  const absl::Cleanup release = [&] { archive_read_free(tarball); };
  const auto failure = [&] {
    const char* why = archive_error_string(tarball);
    return Error(Code::kFailedPrecondition,
                 "{} cannot be read as a tarball ({}); to take it as one file, add --whole",
                 path.string(), why == nullptr ? "it is damaged" : why);
  };
  // A warning is about a name's encoding or the like, and the data are good.
  if (archive_read_support_filter_all(tarball) < ARCHIVE_WARN ||
      archive_read_support_format_tar(tarball) < ARCHIVE_WARN ||
      archive_read_open_filename(tarball, path.c_str(), 1 << 20) < ARCHIVE_WARN) {
    return failure();
  }
  const Source member = [&](std::span<char> buffer) -> absl::StatusOr<size_t> {
    const la_ssize_t count = archive_read_data(tarball, buffer.data(), buffer.size());
    if (count < 0) return failure();
    return count;
  };
  archive_entry* entry = nullptr;
  for (int result = 0; (result = archive_read_next_header(tarball, &entry)) != ARCHIVE_EOF;) {
    if (result != ARCHIVE_OK && result != ARCHIVE_WARN) return failure();
    if (archive_entry_filetype(entry) != AE_IFREG ||
        std::cmp_less(archive_entry_size(entry), min_bytes_))
      continue;
    const char* name = archive_entry_pathname(entry);
    RETURN_IF_ERROR(AddContent(name == nullptr ? "" : name, member));
  }
  return absl::OkStatus();
}

absl::Status Corpus::AddContent(const Path& name, const Source& source) {
  File file{.directory = hash_value(name.parent_path())};
  Splitter splitter(chunker_);
  const auto add_chunk = [&](std::string_view content) {
    file.pieces.push_back({static_cast<uint32_t>(content.size()), store_.Add(content)});
  };
  std::string gathered;
  size_t held = 0;
  for (bool ended = false; !ended;) {
    ASSIGN_OR_RETURN(const size_t count, source(std::span(buffer_).subspan(held)));
    ended = count == 0;
    std::string_view rest(buffer_.data(), held + count);
    while (rest.size() >= (ended ? 1 : Splitter::Lookahead(chunker_))) {
      const auto [kind, length] = splitter.Next(rest, file.size);
      const std::string_view piece = rest.substr(0, length);
      if (kind == Splitter::Kind::kChunk) add_chunk(piece);
      if (kind == Splitter::Kind::kFraming) {
        gathered += piece;
        if (Splitter::IsGathered(gathered.size(), piece)) add_chunk(std::exchange(gathered, {}));
      }
      file.size += length;
      rest.remove_prefix(length);
    }
    held = rest.size();
    if (rest.data() != buffer_.data()) std::ranges::copy(rest, buffer_.begin());
  }
  if (!gathered.empty()) add_chunk(gathered);
  if (!file.pieces.empty()) backups_.back().push_back(std::move(file));
  return absl::OkStatus();
}

}  // namespace evenfs::tools
