#include "client/read/file_reader.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "common/base/clock.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::fuse {
namespace {

constexpr int kMostRetries = 8;

// The parts of chunks that make up some ranges of a file.
struct Parts {
  struct Part {
    ByteRange range;
    uint32_t chunk_offset;
  };

  void Add(RecipeCache::PagePointer page, ByteRange range) {
    const uint64_t start = page->number * kPageBytes;
    for (const auto& [slice, chunk] : page->pieces) {
      const ByteRange part{std::max(start + slice.offset, range.begin),
                           std::min(start + slice.end(), range.end)};
      if (part.begin >= part.end) continue;
      parts.push_back(
          {part, static_cast<uint32_t>(slice.chunk_offset + (part.begin - start - slice.offset))});
      chunks.push_back(&chunk);
    }
    pages.push_back(std::move(page));
  }

  std::vector<Part> parts;
  std::vector<const StoredChunk*> chunks;       // One for each part.
  std::vector<RecipeCache::PagePointer> pages;  // Own the chunks.
};

absl::Status Changed() { return absl::AbortedError("the file keeps changing"); }

}  // namespace

FileReader::FileReader(const TreeView::Sources& sources, ServerLink& server, RecipeCache& recipes,
                       SiblingGroups& siblings, const MountOptions& options, ChunkShelf* shelf)
    : sources_(sources),
      server_(server),
      recipes_(recipes),
      siblings_(siblings),
      across_files_(options.prefetch_across_files),
      chunks_(server.nodes(), options.hedge, server.cipher(), shelf) {}

std::unique_ptr<ReadAhead> FileReader::NewReadAhead() {
  return std::make_unique<ReadAhead>(streams_, ChunkCache::kPrefetchBytes);
}

absl::StatusOr<size_t> FileReader::Read(InodeId file, uint64_t offset, std::span<char> out,
                                        ReadAhead& read_ahead, const Deadline& deadline) {
  while (true) {
    absl::StatusOr<size_t> count = ReadOnce(file, offset, out, read_ahead, deadline);
    if (!absl::IsAborted(count.status()) || !deadline.Check().ok()) return count;
  }
}

absl::StatusOr<size_t> FileReader::ReadOnce(InodeId file, uint64_t offset, std::span<char> out,
                                            ReadAhead& read_ahead, const Deadline& deadline) {
  Inode inode;
  RETURN_IF_ERROR(
      TreeView::Run(sources_, TreeView::Purpose::kRead, deadline, [&](const TreeView& view) {
        ASSIGN_OR_RETURN(inode, view.Get(file));
        return absl::OkStatus();
      }));
  if (offset >= inode.size) return 0;
  const ByteRange range{offset, offset + std::min<uint64_t>(out.size(), inode.size - offset)};
  const Overlay::Content content =
      sources_.backlog.Ask([&](const Overlay& overlay) { return overlay.Locate(file, range); });
  if (content.has_copies) RETURN_IF_ERROR(sources_.backlog.Flush(file, deadline));
  if (content.has_copies || content.generation > inode.generation) return Changed();
  for (const auto& [segment, extent] : content.journalled) {
    RETURN_IF_ERROR(segment->Read(extent.position,
                                  out.subspan(extent.range.begin - offset, extent.range.size())));
  }
  for (const ByteRange zeros : content.zeros) {
    std::ranges::fill(out.subspan(zeros.begin - offset, zeros.size()), 0);
  }
  if (content.committed.empty()) return range.size();

  const FileVersion version{file, content.base_generation.value_or(inode.generation)};
  absl::Status ahead = PrefetchRange(version, read_ahead.Advance(range, inode.size), deadline);
  if (offset == 0 && across_files_) ahead.Update(PrefetchSiblings(file, deadline));
  if (!ahead.ok()) spdlog::debug("reading ahead: {}", Message(ahead));

  const Attempt attempt{version, inode.generation, offset, out};
  absl::Status status = ReadCommitted(attempt, content.committed, deadline);
  // The nodes may have come back at other addresses, or the chunks have moved, even once more.
  std::optional<uint64_t> tried;
  for (int retries = 0; absl::IsDataLoss(status) && retries < kMostRetries; ++retries) {
    if (!server_.RefreshPatiently(deadline.Renewed()).ok()) break;
    const uint64_t relocations = server_.relocations();
    if (std::exchange(tried, relocations) == relocations) break;
    for (uint64_t number = offset / kPageBytes; number * kPageBytes < range.end; ++number) {
      recipes_.Forget(file, number);
    }
    status = ReadCommitted(attempt, content.committed, deadline.Renewed());
  }
  RETURN_IF_ERROR(status);
  return range.size();
}

absl::Status FileReader::ReadCommitted(const Attempt& attempt, std::span<const ByteRange> ranges,
                                       const Deadline& deadline) {
  Parts wanted;
  for (const ByteRange range : ranges) {
    for (uint64_t number = range.begin / kPageBytes; number * kPageBytes < range.end; ++number) {
      ASSIGN_OR_RETURN(auto page, recipes_.Get(attempt.version, number, deadline));
      if (page->generation > attempt.newest) return Changed();
      wanted.Add(std::move(page), range);
    }
  }
  ASSIGN_OR_RETURN(const auto contents, chunks_.Get(wanted.chunks, deadline));
  const auto at = [&](uint64_t offset) { return attempt.out.data() + (offset - attempt.offset); };
  size_t next = 0;
  for (const ByteRange range : ranges) {
    uint64_t position = range.begin;
    for (; next < wanted.parts.size() && wanted.parts[next].range.end <= range.end; ++next) {
      const Parts::Part& part = wanted.parts[next];
      std::fill(at(position), at(part.range.begin), 0);
      contents[next]->view().copy(at(part.range.begin), part.range.size(), part.chunk_offset);
      position = part.range.end;
    }
    std::fill(at(position), at(range.end), 0);
  }
  return absl::OkStatus();
}

absl::Status FileReader::PrefetchRange(FileVersion version, ByteRange range,
                                       const Deadline& deadline) {
  if (range.size() == 0) return absl::OkStatus();
  Parts wanted;
  for (uint64_t number = range.begin / kPageBytes; number * kPageBytes < range.end; ++number) {
    ASSIGN_OR_RETURN(RecipeCache::PagePointer page, recipes_.Get(version, number, deadline));
    wanted.Add(std::move(page), range);
  }
  chunks_.Prefetch(wanted.chunks);
  return absl::OkStatus();
}

absl::Status FileReader::PrefetchSiblings(InodeId file, const Deadline& deadline) {
  const std::vector<FileVersion> siblings = siblings_.NoteRead(file, MonotonicNow());
  if (siblings.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(auto pages, recipes_.FirstPages(siblings, deadline));
  Parts wanted;
  for (RecipeCache::PagePointer& page : pages) wanted.Add(std::move(page), {0, kPageBytes});
  chunks_.Prefetch(wanted.chunks);
  return absl::OkStatus();
}

}  // namespace evenfs::fuse
