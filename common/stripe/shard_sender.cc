#include "common/stripe/shard_sender.h"

#include <deque>

#include "common/base/units.h"
#include "common/rpc/call/call_group.h"

namespace evenfs {
namespace {

constexpr uint64_t kMinPieceBytes = 16 * kKiB;
constexpr uint64_t kMaxPieceBytes = 512 * kKiB;
constexpr uint64_t kPiecesInWindow = 8;
// With a smaller window, each node is sent one shard at a time.
constexpr uint64_t kWideWindowBytes = kPiecesInWindow * kMaxPieceBytes;
constexpr absl::Duration kMaxUnconfirmedTime = absl::Milliseconds(200);
constexpr absl::Duration kPacingInterval = absl::Milliseconds(10);

// A node answers only at the end of a shard, and the kernel takes megabytes however slow the link
// is. To learn how much has arrived, the sender makes an empty call, which travels behind the
// pieces that were written to the same connection.
class ShardSender {
 public:
  ShardSender(NodeDirectory& nodes, const std::function<bool()>& cancelled,
              std::vector<WriteFailure>& failures)
      : nodes_(nodes),
        cancelled_(cancelled),
        failures_(failures),
        window_(nodes.is_maintenance() ? nullptr : &nodes.uplink()) {}

  void Add(const EncodedStripe& encoded, int index, const pb::PutOptions& options) {
    Stream& stream = streams_.emplace_back();
    stream.stripe = StripeId{encoded.stripe.id()};
    stream.node = NodeId{encoded.stripe.shards(index).node()};
    stream.unsent = encoded.shards[index];
    pb::PutShardRequest& request = stream.request;
    request.mutable_header()->set_volume(nodes_.volume());
    *request.mutable_header()->mutable_stripe() = encoded.stripe;
    request.mutable_header()->set_index(index);
    request.set_grant(encoded.grant);
    request.set_maintenance(nodes_.is_maintenance());
    *request.mutable_options() = options;
    ++unfinished_;
  }

  void Run() {
    while (unfinished_ > 0) {
      calls_.Resume();
      StartStreams();
      ConfirmPieces();
      if (unfinished_ > 0) calls_.Poll(kPacingInterval);
    }
    calls_.CancelAbandonedCalls();
    calls_.Wait();
  }

 private:
  struct Piece {
    uint64_t bytes = 0;
    absl::Time began;
  };
  struct Stream {
    StripeId stripe{};
    NodeId node{};
    std::string_view unsent;
    pb::PutShardRequest request;
    pb::PutShardResponse response;
    bool started = false;
    bool finished = false;
    // `written`, `asked_about` and `confirmed` count the pieces that have reached each stage.
    std::vector<Piece> pieces;
    size_t written = 0;
    size_t asked_about = 0;
    size_t confirmed = 0;
  };

  uint64_t PieceBytes() const {
    if (window_ == nullptr) return kMaxPieceBytes;
    return std::clamp(window_->size() / kPiecesInWindow, kMinPieceBytes, kMaxPieceBytes);
  }
  bool HasRoom() const { return window_ == nullptr || window_->HasRoom(PieceBytes()); }
  bool HasFailed(StripeId stripe) const {
    return std::ranges::count(failures_, stripe, &WriteFailure::stripe) > 0;
  }

  void StartStreams() {
    const bool one_at_a_time = window_ != nullptr && window_->size() < kWideWindowBytes;
    absl::flat_hash_set<NodeId> busy;
    for (Stream& stream : streams_) {
      if (!stream.started && cancelled_()) {
        stream.started = true;
        Finish(stream, absl::CancelledError("interrupted"));
      } else if (!stream.started && one_at_a_time && HasFailed(stream.stripe)) {
        stream.started = stream.finished = true;
        --unfinished_;
      } else if (!stream.started && !(one_at_a_time && busy.contains(stream.node)) && HasRoom()) {
        Start(stream);
      }
      if (!stream.finished && !stream.unsent.empty()) busy.insert(stream.node);
    }
  }

  void Start(Stream& stream) {
    stream.started = true;
    const auto done = [this, &stream](const absl::Status& status) {
      nodes_.NoteShard(stream.node, status.ok());
      Finish(stream, status);
    };
    auto call = nodes_.PrepareCall(stream.node, stream.response, cancelled_, done);
    if (!call.ok()) return done(call.status());
    calls_.StartStream(*std::move(call), [this, &stream] { return NextPiece(stream); });
  }

  std::optional<const google::protobuf::Message*> NextPiece(Stream& stream) {
    stream.written = stream.pieces.size();
    if (stream.unsent.empty()) return nullptr;
    if (!stream.pieces.empty()) {
      if (!HasRoom()) return std::nullopt;
      stream.request.Clear();
    }
    const std::string_view piece = stream.unsent.substr(0, PieceBytes());
    stream.unsent.remove_prefix(piece.size());
    stream.request.mutable_payload()->assign(piece);
    stream.pieces.push_back({piece.size(), MonotonicNow()});
    if (window_ != nullptr) window_->Begin(piece.size());
    return &stream.request;
  }

  void ConfirmPieces() {
    if (window_ == nullptr) return;
    const bool crowded = window_->in_flight() >= window_->size() / 2;
    const absl::Time long_ago = MonotonicNow() - kMaxUnconfirmedTime;
    pb::ReadRangesRequest request;
    for (Stream& stream : streams_) {
      if (stream.finished || stream.asked_about == stream.written) continue;
      if (!crowded && stream.pieces[stream.asked_about].began > long_ago) continue;
      stream.asked_about = stream.written;
      request.set_volume(nodes_.volume());
      request.set_maintenance(true);
      // If this call fails, the stream fails too.
      const auto done = [this, &stream, count = stream.written](const absl::Status& status) {
        Confirm(stream, count, status.ok());
      };
      auto call = nodes_.PrepareCall(stream.node, answers_.emplace_back(), unwanted_, done);
      call.ok() ? calls_.Start(*std::move(call), request) : done(call.status());
    }
  }

  void Confirm(Stream& stream, size_t count, bool delivered) {
    for (; window_ != nullptr && stream.confirmed < count; ++stream.confirmed) {
      const Piece& piece = stream.pieces[stream.confirmed];
      window_->End(piece.bytes, piece.began, delivered);
    }
  }

  void Finish(Stream& stream, const absl::Status& status) {
    Confirm(stream, stream.pieces.size(), status.ok());
    if (!status.ok()) failures_.push_back({stream.stripe, stream.node, status});
    stream.finished = true;
    --unfinished_;
  }

  NodeDirectory& nodes_;
  const std::function<bool()>& cancelled_;
  const std::function<bool()> unwanted_ = [this] { return unfinished_ == 0 || cancelled_(); };
  std::vector<WriteFailure>& failures_;
  TransferWindow* const window_;  // Null for maintenance, which has its own pacing.
  std::deque<Stream> streams_;
  std::deque<pb::ReadRangesResponse> answers_;
  size_t unfinished_ = 0;
  rpc::CallGroup calls_;
};

}  // namespace

void SendShards(NodeDirectory& nodes, const std::vector<ShardOfStripe>& shards,
                const std::function<bool()>& cancelled, const pb::PutOptions& options,
                std::vector<WriteFailure>& failures) {
  ShardSender sender(nodes, cancelled, failures);
  for (const auto& [encoded, index] : shards) sender.Add(*encoded, index, options);
  sender.Run();
}

}  // namespace evenfs
