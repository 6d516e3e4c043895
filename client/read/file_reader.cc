#include "client/read/file_reader.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "client/batch/data_check.h"
#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/read/chunk_reader.h"
#include "common/stripe/stored_chunk.h"

namespace evenfs::client {
namespace {

constexpr int kMaxRetries = 8;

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
  std::vector<RecipeCache::PagePointer> pages;  // Keeps the pointers in `chunks` valid.
};

}  // namespace

FileReader::FileReader(const TreeView::Sources& sources, ServerLink& server, RecipeCache& recipes,
                       SiblingGroups& siblings, Options options, LocalChunkCache* local_cache)
    : sources_(sources),
      server_(server),
      recipes_(recipes),
      siblings_(siblings),
      across_files_(options.prefetch_across_files),
      chunks_(server.nodes(), options.hedge, server.cipher(), local_cache) {}

std::unique_ptr<ReadAhead> FileReader::NewReadAhead() {
  return std::make_unique<ReadAhead>(streams_);
}

absl::StatusOr<size_t> FileReader::Read(InodeId file, uint64_t offset, std::span<char> out,
                                        ReadAhead& read_ahead, const Deadline& deadline) {
  if (server_.lacks_key()) return ErrnoError(ENOKEY);
  read_ahead.Enter(offset);
  const absl::Cleanup leave = [&] { read_ahead.Leave(offset); };
  Deadline remaining = deadline;
  for (int commits = 0;;) {
    size_t count = 0;
    ASSIGN_OR_RETURN(const Outcome outcome,
                     ReadOnce(file, offset, out, read_ahead, remaining, count));
    if (outcome == Outcome::kRead) return count;
    // A commit may take any time while it makes progress, so that time does not count.
    if (outcome == Outcome::kCommitted && ++commits <= kMaxRetries) remaining = deadline.Renewed();
    absl::Status expired = remaining.Check();
    if (absl::IsCancelled(expired)) return expired;
    if (!expired.ok()) return absl::AbortedError("the file keeps changing");
  }
}

absl::StatusOr<FileReader::Outcome> FileReader::ReadOnce(InodeId file, uint64_t offset,
                                                         std::span<char> out, ReadAhead& read_ahead,
                                                         const Deadline& deadline, size_t& count) {
  const uint64_t epoch = sources_.backlog.epoch();
  Inode inode;
  RETURN_IF_ERROR(
      TreeView::Run(sources_, TreeView::Purpose::kRead, deadline, [&](const TreeView& view) {
        ASSIGN_OR_RETURN(inode, view.Get(file));
        return absl::OkStatus();
      }));
  count = std::min<uint64_t>(out.size(), SaturatingMinus(inode.size, offset));
  if (offset >= inode.size) return Outcome::kRead;
  const ByteRange range{offset, offset + count};
  const Overlay::Content content =
      sources_.backlog.Ask([&](const Overlay& overlay) { return overlay.Locate(file, range); });
  // Two cases need a commit first. A copied range can be read only after its commit. And after a
  // lease expiry, the volume may no longer have the content that the pending changes apply to.
  const bool must_commit =
      content.has_copies ||
      (content.generation > 0 && !content.committed.empty() && sources_.leases.leases_expired());
  if (must_commit) {
    RETURN_IF_ERROR(sources_.backlog.Flush(file, deadline));
    return Outcome::kCommitted;
  }
  if (content.generation > inode.generation || sources_.backlog.epoch() != epoch)
    return Outcome::kFileChanged;
  for (const auto& [segment, extent, place] : content.journalled) {
    RETURN_IF_ERROR(ReadChecked(*segment, place, extent.position,
                                out.subspan(extent.range.begin - offset, extent.range.size())));
  }
  for (const ByteRange zeros : content.zeros) {
    std::ranges::fill(out.subspan(zeros.begin - offset, zeros.size()), 0);
  }
  if (content.committed.empty()) return Outcome::kRead;

  const FileVersion version{file, content.base_generation.value_or(inode.generation)};
  const uint64_t reach = chunks_.reach();
  const auto prefetch = [&, ahead = read_ahead.Advance(range, inode.size, reach)] {
    const absl::Status status = PrefetchRange(version, ahead, deadline);
    if (!status.ok()) spdlog::debug("reading ahead: {}", Message(status));
    if (offset == 0 && across_files_) Prefetch(siblings_.NoteRead(file, MonotonicNow()), deadline);
  };
  // On a fast link, start the prefetch at once. On a slower one it would delay this read, so it
  // starts afterwards.
  const bool at_once = reach == FrameCache::kPrefetchBytes;
  if (at_once) {
    prefetch();
  } else {
    RETURN_IF_ERROR(read_ahead.AwaitEarlier(offset, deadline));
  }
  const Attempt attempt{version, inode.generation, offset, out};
  absl::StatusOr<Outcome> outcome = ReadCommitted(attempt, content.committed, deadline);
  if (!at_once) prefetch();
  return absl::IsDataLoss(outcome.status())
             ? ReadAgain(attempt, content.committed, outcome.status(), deadline)
             : outcome;
}

// Nodes may have restarted at new addresses, or the chunks may have moved. This refreshes both and
// retries, and does so again if chunks have moved in the meantime or are about to.
absl::StatusOr<FileReader::Outcome> FileReader::ReadAgain(const Attempt& attempt,
                                                          std::span<const ByteRange> ranges,
                                                          const absl::Status& failure,
                                                          const Deadline& deadline) {
  constexpr absl::Duration kWithheldPoll = absl::Milliseconds(200);
  const Deadline patience = deadline.Renewed();
  absl::StatusOr<Outcome> outcome = failure;
  std::optional<uint64_t> tried;
  for (int retries = 0; absl::IsDataLoss(outcome.status()) && retries < kMaxRetries;) {
    const bool waits = IsBrieflyWithheld(outcome.status());
    absl::Status refreshed =
        waits ? patience.Pause(kWithheldPoll) : server_.RefreshWithRetry(deadline.Renewed());
    if (absl::IsCancelled(refreshed)) return refreshed;
    if (!refreshed.ok()) break;
    if (!waits) {
      const uint64_t relocations = server_.relocations();
      if (std::exchange(tried, relocations) == relocations) break;
      ++retries;
    }
    for (uint64_t number = ranges.front().begin / kPageBytes;
         number * kPageBytes < ranges.back().end; ++number) {
      recipes_.Forget(attempt.version.file, number);
    }
    outcome = ReadCommitted(attempt, ranges, deadline.Renewed());
  }
  return outcome;
}

absl::StatusOr<FileReader::Outcome> FileReader::ReadCommitted(const Attempt& attempt,
                                                              std::span<const ByteRange> ranges,
                                                              const Deadline& deadline) {
  Parts wanted;
  for (const ByteRange range : ranges) {
    for (uint64_t number = range.begin / kPageBytes; number * kPageBytes < range.end; ++number) {
      ASSIGN_OR_RETURN(auto page, recipes_.Get(attempt.version, number, deadline));
      if (page->generation > attempt.newest) return Outcome::kFileChanged;
      wanted.Add(std::move(page), range);
    }
  }
  const auto at = [&](uint64_t offset) { return attempt.out.data() + (offset - attempt.offset); };
  RETURN_IF_ERROR(chunks_.Read(wanted.chunks, deadline, [&](size_t i, std::string_view content) {
    const Parts::Part& part = wanted.parts[i];
    content.copy(at(part.range.begin), part.range.size(), part.chunk_offset);
  }));
  // What no part covers is a hole.
  size_t next = 0;
  for (const ByteRange range : ranges) {
    uint64_t position = range.begin;
    for (; next < wanted.parts.size() && wanted.parts[next].range.end <= range.end; ++next) {
      std::fill(at(position), at(wanted.parts[next].range.begin), 0);
      position = wanted.parts[next].range.end;
    }
    std::fill(at(position), at(range.end), 0);
  }
  return Outcome::kRead;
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

void FileReader::Prefetch(std::span<const FileVersion> files, const Deadline& deadline) {
  if (files.empty()) return;
  auto pages = recipes_.FirstPages(files, deadline);
  if (!pages.ok()) return spdlog::debug("reading ahead: {}", Message(pages.status()));
  Parts wanted;
  for (RecipeCache::PagePointer& page : *pages) wanted.Add(std::move(page), {0, kPageBytes});
  chunks_.Prefetch(wanted.chunks);
}

absl::StatusOr<bool> FileReader::Matches(FileVersion version, uint64_t page_number,
                                         std::string_view bytes,
                                         absl::FunctionRef<std::string(ByteRange)> read_copy,
                                         const Deadline& deadline) {
  ASSIGN_OR_RETURN(const RecipeCache::PagePointer page,
                   recipes_.Get(version, page_number, deadline));
  if (page->generation != version.generation) return false;
  const auto is_hole = [&](size_t begin, size_t end) {
    return bytes.substr(begin, end - begin).find_first_not_of('\0') == std::string_view::npos;
  };
  const auto is_chunk = [&](std::string_view content, const StoredChunk& chunk) {
    return VolumeFingerprint(server_.cipher(), content) == chunk.fingerprint;
  };
  std::vector<const StoredChunk*> chunks;
  std::vector<Slice> slices;
  size_t position = 0;
  for (const auto& [slice, chunk] : page->pieces) {
    if (slice.end() > bytes.size() || !is_hole(position, slice.offset)) return false;
    position = slice.end();
    const bool is_whole = slice.length == chunk.location.length();
    if (chunk.fingerprint != Fingerprint()) {
      // A chunk that lies across two pages has a slice in each.
      const uint64_t start = page_number * kPageBytes + slice.offset;
      const uint64_t begin = start - slice.chunk_offset;
      const bool crosses =
          (slice.offset == 0 || slice.end() == kPageBytes) && slice.chunk_offset <= start;
      if (is_whole && !is_chunk(bytes.substr(slice.offset, slice.length), chunk)) return false;
      if (is_whole ||
          (crosses && is_chunk(read_copy({begin, begin + chunk.location.length()}), chunk)))
        continue;
    }
    chunks.push_back(&chunk);
    slices.push_back(slice);
  }
  bool same = is_hole(position, bytes.size());
  RETURN_IF_ERROR(chunks_.Read(chunks, deadline, [&](size_t i, std::string_view content) {
    same &= content.substr(slices[i].chunk_offset, slices[i].length) ==
            bytes.substr(slices[i].offset, slices[i].length);
  }));
  return same;
}

}  // namespace evenfs::client
