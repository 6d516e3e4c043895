#include "tools/simulate/simulation.h"

#include <cmath>
#include <numeric>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/stripe/placement_request.h"
#include "placement/measure.h"
#include "server/chunks/place/placer.h"
#include "server/service/volume_options.h"

namespace evenfs::tools {
namespace {

// A mount's batches are never larger than this.
constexpr uint64_t kSimulatedBatchBytes = 64 * kMiB;
constexpr uint64_t kSimulatedBatchFiles = 32'768;

// Simulates a mount that writes the corpus, and the volume that stores it.
class BackupSimulator {
 public:
  BackupSimulator(const Corpus& corpus, const Site& site, const pb::VolumeOptions& options,
                  Trial& trial)
      : corpus_(corpus),
        site_(site),
        policy_(options.placement()),
        code_{options.data_shards(), options.parity_shards()},
        placer_(options.placement()),
        trial_(trial) {}

  // Returns the node of each frame.
  absl::StatusOr<std::vector<uint32_t>> Run() && {
    for (const Corpus::Backup& backup : corpus_.backups()) {
      for (const Corpus::File& file : backup) RETURN_IF_ERROR(Write(file));
      RETURN_IF_ERROR(Seal());
    }
    return std::move(node_of_);
  }

 private:
  absl::Status Write(const Corpus::File& file) {
    if (++batch_files_ > kSimulatedBatchFiles) RETURN_IF_ERROR(Seal());
    const InodeId inode{++last_inode_};
    builder_->BeginFile(inode, file.directory, file.size);
    uint64_t offset = 0;
    for (const auto [length, number] : file.pieces) {
      if (batch_bytes_ >= kSimulatedBatchBytes) {
        RETURN_IF_ERROR(Seal());
        builder_->BeginFile(inode, file.directory, file.size);
      }
      const Corpus::Frame& frame = corpus_.frames()[number];
      if (number < node_of_.size()) {
        builder_->AddOld(offset, number, NodeId{node_of_[number] + 1}, frame.stored_length);
      } else {
        const auto index = static_cast<uint32_t>(number - node_of_.size());
        if (std::cmp_equal(index, request_.stored_lengths_size())) {
          request_.add_stored_lengths(frame.stored_length);
          request_.add_arcs(frame.arc);
        }
        builder_->AddNew(offset, index);
      }
      offset += length;
      batch_bytes_ += length;
    }
    return absl::OkStatus();
  }

  absl::Status Seal() {
    builder_->Finish();
    if (!request_.stored_lengths().empty()) RETURN_IF_ERROR(Place());
    request_.Clear();
    builder_.emplace(policy_, request_);
    batch_bytes_ = batch_files_ = 0;
    return absl::OkStatus();
  }

  absl::Status Place() {
    std::vector<double>& stored = trial_.stored_bytes;
    server::Destinations to{.code = code_};
    for (uint32_t node = 0; node < stored.size(); ++node) {
      to.Add(node + 1, {.cost = 1 / site_.speeds[node],
                        .domain = node,
                        .stored_bytes = static_cast<uint64_t>(stored[node]),
                        .free_bytes = static_cast<uint64_t>(site_.capacities[node] - stored[node]),
                        .weight = site_.capacities[node]});
    }
    const size_t first = node_of_.size();
    const absl::Time start = MonotonicNow();
    ASSIGN_OR_RETURN(const auto plan,
                     placer_.Place(request_, to, uint64_t{site_.seed} << 32 | first));
    trial_.placing += MonotonicNow() - start;
    node_of_.resize(first + request_.stored_lengths_size());
    for (const placement::StripePlan& stripe : plan) {
      double longest = 0;
      for (const placement::ShardPlan& shard : stripe.data) {
        double length = 0;
        for (const uint32_t index : shard.chunks) {
          node_of_[first + index] = shard.node;
          length += corpus_.frames()[first + index].stored_length;
        }
        stored[shard.node] += length;
        longest = std::max(longest, length);
      }
      for (const uint32_t node : stripe.parity_nodes) stored[node] += longest;
    }
    if (std::ranges::equal(stored, site_.capacities, std::less())) return absl::OkStatus();
    return Error(
        Code::kResourceExhausted,
        "under {} a node fills up; raise --capacities, or leave that policy out of --placement",
        trial_.policy);
  }

  const Corpus& corpus_;
  const Site& site_;
  const pb::Placement policy_;
  const placement::Code code_;
  server::Placer placer_;
  Trial& trial_;
  std::vector<uint32_t> node_of_;
  pb::PlaceChunksRequest request_;
  std::optional<PlacementRequest> builder_{std::in_place, policy_, request_};
  uint64_t batch_bytes_ = 0;
  uint64_t batch_files_ = 0;
  uint64_t last_inode_ = 0;
};

// Measures how much a read of some files fetches from each node.
class LoadCounter {
 public:
  LoadCounter(const Corpus& corpus, std::span<const uint32_t> node_of, size_t nodes)
      : corpus_(corpus),
        node_of_(node_of),
        counted_in_(node_of.size()),
        bytes_(nodes),
        chunks_(nodes) {}

  void Count(std::span<const Corpus::File> files) {
    ++pass_;
    std::ranges::fill(bytes_, 0);
    std::ranges::fill(chunks_, 0);
    for (const Corpus::File& file : files) {
      for (const auto [length, number] : file.pieces) {
        if (std::exchange(counted_in_[number], pass_) == pass_) continue;
        bytes_[node_of_[number]] += corpus_.frames()[number].stored_length;
        ++chunks_[node_of_[number]];
      }
    }
  }

  placement::ReadTime Time(const Site& site) const {
    placement::ReadTime time(bytes_, site.speeds);
    time.seconds = std::max(time.seconds, time.bytes / site.client_speed);
    return time;
  }

  double GapInChunks() const {
    const double ideal = std::ceil(std::reduce(chunks_.begin(), chunks_.end()) /
                                   static_cast<double>(chunks_.size()));
    return 1 - ideal / std::ranges::max(chunks_);
  }

 private:
  const Corpus& corpus_;
  std::span<const uint32_t> node_of_;
  uint64_t pass_ = 0;
  std::vector<uint64_t> counted_in_;
  std::vector<double> bytes_;
  std::vector<double> chunks_;
};

double Imbalance(std::span<const double> stored, std::span<const double> capacities) {
  std::vector<double> fills(stored.size());
  std::ranges::transform(stored, capacities, fills.begin(), std::divides());
  const auto [minimum, limit] = std::ranges::minmax(fills);
  return (limit - minimum) * static_cast<double>(fills.size()) /
         std::reduce(fills.begin(), fills.end());
}

}  // namespace

absl::StatusOr<Trial> Simulate(const Corpus& corpus, const Site& site,
                               const pb::VolumeOptions& options) {
  Trial trial{.policy = server::FormatVolumeOptions(options).placement.value_or(""),
              .stored_bytes = std::vector<double>(site.speeds.size())};
  ASSIGN_OR_RETURN(const std::vector<uint32_t> node_of,
                   BackupSimulator(corpus, site, options, trial).Run());
  const bool in_chunks = options.chunking() == pb::CHUNKING_FIXED &&
                         std::ranges::min(site.speeds) == std::ranges::max(site.speeds);
  LoadCounter counter(corpus, node_of, site.speeds.size());
  for (const Corpus::Backup& backup : corpus.backups()) {
    counter.Count(backup);
    trial.restore_seconds += counter.Time(site).seconds;
    for (const Corpus::File& file : backup) {
      counter.Count({&file, 1});
      const placement::ReadTime time = counter.Time(site);
      trial.times.push_back(time.seconds);
      trial.file_seconds += time.seconds;
      trial.gaps.push_back(in_chunks ? counter.GapInChunks() : time.gap);
    }
  }
  std::ranges::sort(trial.gaps);
  if (in_chunks) {
    trial.even_share = static_cast<double>(std::ranges::count(trial.gaps, 0)) /
                       static_cast<double>(trial.gaps.size());
  }
  trial.imbalance = Imbalance(trial.stored_bytes, site.capacities);
  return trial;
}

}  // namespace evenfs::tools
