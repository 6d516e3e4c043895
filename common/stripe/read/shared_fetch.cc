#include "common/stripe/read/shared_fetch.h"

namespace evenfs {
namespace {

// Nothing wakes this thread when another has filled a piece.
constexpr absl::Duration kSharingPoll = absl::Milliseconds(2);

absl::StatusOr<std::string> Assemble(const ShardRange& range, const RangeCache::Pieces& pieces) {
  std::string bytes;
  bytes.reserve(range.length);
  for (const std::shared_ptr<RangeCache::Piece>& piece : pieces) {
    RETURN_IF_ERROR(piece->bytes.status());
    bytes.append(*piece->bytes, range.offset + bytes.size() - piece->offset,
                 range.length - bytes.size());
  }
  return bytes;
}

}  // namespace

uint64_t SharedFetcher::Add(RangeRequest wanted, bool through_cache) {
  const ShardRange range = wanted.range;
  if (!through_cache) {
    fetcher_.Add(std::move(wanted));
    return range.length;
  }
  RangeCache::Pieces claimed;
  const Waiting& waiting =
      waiting_.emplace_back(Waiting{std::move(wanted), cache_.Claim(range, claimed)});
  uint64_t bytes = 0;
  for (const std::shared_ptr<RangeCache::Piece>& piece : claimed) {
    fetcher_.Add({{range.stripe, range.shard, piece->offset, piece->length},
                  std::bind_front(&RangeCache::Piece::Fill, piece),
                  waiting.wanted.withdrawn});
    bytes += piece->length;
  }
  return bytes;
}

void SharedFetcher::Step(absl::Duration timeout) {
  // Send first, so that the calls are not delayed by any decoding that CompleteWaiting triggers.
  fetcher_.Send();
  if (CompleteWaiting()) return;
  if (!waiting_.empty()) timeout = std::min(timeout, kSharingPoll);
  if (fetcher_.idle()) {
    absl::SleepFor(timeout);
  } else {
    fetcher_.Step(timeout);
  }
}

bool SharedFetcher::CompleteWaiting() {
  if (waiting_.empty()) return false;
  const bool interrupted = cancelled_();
  std::vector<Waiting> ready;
  const size_t ended = waiting_.remove_if([&](Waiting& waiting) {
    if (waiting.wanted.withdrawn != nullptr && *waiting.wanted.withdrawn) return true;
    const bool done = interrupted || std::ranges::all_of(waiting.pieces, [](const auto& piece) {
                        return piece->done.load();
                      });
    if (done) ready.push_back(std::move(waiting));
    return done;
  });
  for (Waiting& waiting : ready) {
    auto bytes = interrupted ? absl::CancelledError("interrupted")
                             : Assemble(waiting.wanted.range, waiting.pieces);
    if (!interrupted && absl::IsCancelled(bytes.status())) {
      // The request that was fetching one of the pieces has been cancelled, so fetch it anew.
      Add(std::move(waiting.wanted), /*through_cache=*/true);
    } else if (absl::IsDataLoss(bytes.status())) {
      // The damage may lie in a part of a cached piece that is outside this range.
      Add(std::move(waiting.wanted), /*through_cache=*/false);
    } else {
      waiting.wanted.receive(std::move(bytes));
    }
  }
  return ended > 0;
}

}  // namespace evenfs
