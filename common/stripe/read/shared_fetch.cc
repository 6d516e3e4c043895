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

uint64_t SharedFetcher::Add(RangeWish wish, bool through_cache) {
  const ShardRange range = wish.range;
  if (!through_cache) {
    fetcher_.Add(std::move(wish));
    return range.length;
  }
  RangeCache::Pieces claimed;
  const Waiting& waiting =
      waiting_.emplace_back(Waiting{std::move(wish), cache_.Claim(range, claimed)});
  uint64_t bytes = 0;
  for (const std::shared_ptr<RangeCache::Piece>& piece : claimed) {
    fetcher_.Add({{range.stripe, range.shard, piece->offset, piece->length},
                  std::bind_front(&RangeCache::Piece::Fill, piece),
                  waiting.wish.withdrawn});
    bytes += piece->length;
  }
  return bytes;
}

void SharedFetcher::Step(absl::Duration timeout) {
  // Answering may mean decoding, which the calls need not wait for.
  fetcher_.Send();
  if (Answer()) return;
  if (!waiting_.empty()) timeout = std::min(timeout, kSharingPoll);
  if (fetcher_.idle()) {
    absl::SleepFor(timeout);
  } else {
    fetcher_.Step(timeout);
  }
}

bool SharedFetcher::Answer() {
  if (waiting_.empty()) return false;
  const bool interrupted = cancelled_();
  std::vector<Waiting> ready;
  const size_t ended = waiting_.remove_if([&](Waiting& waiting) {
    if (waiting.wish.withdrawn != nullptr && *waiting.wish.withdrawn) return true;
    const bool done = interrupted || std::ranges::all_of(waiting.pieces, [](const auto& piece) {
                        return piece->done.load();
                      });
    if (done) ready.push_back(std::move(waiting));
    return done;
  });
  for (Waiting& waiting : ready) {
    auto bytes = interrupted ? absl::CancelledError("interrupted")
                             : Assemble(waiting.wish.range, waiting.pieces);
    if (!interrupted && absl::IsCancelled(bytes.status())) {
      // Whoever was fetching a piece has lost interest in it.
      Add(std::move(waiting.wish), /*through_cache=*/true);
    } else if (absl::IsDataLoss(bytes.status())) {
      // The damage may lie in a part of a piece that this range does not have.
      Add(std::move(waiting.wish), /*through_cache=*/false);
    } else {
      waiting.wish.receive(std::move(bytes));
    }
  }
  return ended > 0;
}

}  // namespace evenfs
