#include "common/stripe/rewrite/transfers.h"

#include <algorithm>

#include "common/base/thread_pool.h"
#include "common/stripe/stripe_writer.h"

namespace evenfs {
namespace {

constexpr uint32_t kMaxOwnRangeBytes = kMiB;

// Runs both functions at once, or one after the other if the system has no thread to spare.
void RunBoth(const std::function<void()>& on_new_thread, const std::function<void()>& here) {
  const absl::StatusOr<std::jthread> thread = StartThread(on_new_thread);
  here();
  if (!thread.ok()) on_new_thread();
}

// Returns ranges that cover the frames, which must be sorted and lie on one node.
std::vector<ShardRange> MergeIntoRanges(std::span<const StoredChunk> frames) {
  std::vector<ShardRange> ranges;
  for (const StoredChunk& frame : frames) {
    const pb::ChunkLocation& at = frame.location;
    const ShardRange* last = ranges.empty() ? nullptr : &ranges.back();
    if (last == nullptr || last->stripe->id() != at.stripe() || last->shard != at.shard() ||
        last->end() != at.offset() || last->length >= kMaxOwnRangeBytes) {
      ranges.push_back({frame.stripe.get(), at.shard(), at.offset()});
    }
    ranges.back().length += at.stored_length();
  }
  return ranges;
}

bool Contains(const ShardRange& range, const pb::ChunkLocation& at) {
  return range.stripe->id() == at.stripe() && range.shard == at.shard() &&
         range.offset <= at.offset() && at.offset() + at.stored_length() <= range.end();
}

}  // namespace

void Transfers::ReadFrames(ChunkReader& reader, std::span<const StoredChunk> frames,
                           const FrameSink& sink) const {
  const auto fetch = [&](std::span<const StoredChunk> wanted) {
    reader.Read(wanted, ChunkForm::kAsStored, cancelled_,
                [&](const StoredChunk& frame, const absl::StatusOr<Buffer>& stored) {
                  stored.ok() ? sink(frame, std::string(stored->view()))
                              : sink(frame, stored.status());
                });
  };
  std::vector<StoredChunk> own;
  std::vector<StoredChunk> others;
  for (const StoredChunk& frame : frames) (IsOwn(NodeOf(frame)) ? own : others).push_back(frame);
  if (own.empty()) return fetch(others);

  std::ranges::sort(own, {}, [](const StoredChunk& frame) {
    return std::pair(frame.location.stripe(), frame.location.offset());
  });
  const std::vector<ShardRange> ranges = MergeIntoRanges(own);
  std::vector<absl::StatusOr<std::string>> read;
  RunBoth([&] { read = own_->Read(ranges); }, [&] { fetch(others); });

  std::vector<StoredChunk> damaged;
  for (size_t index = 0; const StoredChunk& frame : own) {
    const pb::ChunkLocation& at = frame.location;
    while (!Contains(ranges[index], at)) ++index;
    std::string stored;
    if (read[index].ok())
      stored = read[index]->substr(at.offset() - ranges[index].offset, at.stored_length());
    if (read[index].ok() && IsIntact(stored, at)) {
      sink(frame, std::move(stored));
    } else {
      nodes_.Suspect(StripeId{at.stripe()});
      damaged.push_back(frame);
    }
  }
  fetch(damaged);
}

std::vector<WriteFailure> Transfers::Write(const EncodedStripe& encoded, bool use_reserve) const {
  pb::PutOptions options;
  options.set_use_reserve(use_reserve);
  std::vector<ShardOfStripe> others;
  std::optional<int> own;
  for (int index = 0; index < encoded.stripe.shards_size(); ++index) {
    if (IsOwn(NodeId{encoded.stripe.shards(index).node()})) {
      own = index;
    } else {
      others.emplace_back(&encoded, index);
    }
  }
  // If the worker failed its last shard, WriteStripes has it call itself before any other node, so
  // that another failure leaves no shards behind. WriteStripes also stores nothing once cancelled.
  if (!own || nodes_.RefusedLastShard(worker_) || cancelled_())
    return WriteStripes(nodes_, {&encoded, 1}, cancelled_, options);

  pb::ShardHeader header;
  header.set_volume(nodes_.volume());
  *header.mutable_stripe() = encoded.stripe;
  header.set_index(*own);
  absl::Status stored;
  std::vector<WriteFailure> failures;
  RunBoth([&] { stored = own_->Put(header, use_reserve, encoded.shards[*own]); },
          [&] { failures = WriteShards(nodes_, others, cancelled_, options); });
  nodes_.NoteShard(worker_, stored.ok());
  if (!stored.ok()) failures.push_back({StripeId{encoded.stripe.id()}, worker_, stored});
  return failures;
}

}  // namespace evenfs
