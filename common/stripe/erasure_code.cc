#include "common/stripe/erasure_code.h"

#include <isa-l/erasure_code.h>
#include <jerasure.h>
#include <reed_sol.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <mutex>

#include "absl/container/flat_hash_set.h"
#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs {
namespace {

constexpr int kWordBits = 8;

// Jerasure initialises its Galois fields lazily, without a lock. Its XOR uses the 32-bit field.
void PrepareJerasure() {
  static std::once_flag once;
  std::call_once(once, [] {
    CHECK(galois_init_default_field(kWordBits) == 0 && galois_init_default_field(32) == 0);
  });
}

void MultiplyWithIsal(std::string_view rows, std::span<const std::string_view> inputs,
                      std::span<std::string> outputs) {
  const int k = static_cast<int>(inputs.size());
  const int count = static_cast<int>(outputs.size());
  std::vector<unsigned char> coefficients(rows.begin(), rows.end());
  std::vector<unsigned char> tables(32 * rows.size());
  ec_init_tables(k, count, coefficients.data(), tables.data());

  // Encode all inputs together up to the length of the shortest, then add each one's remainder.
  const size_t common = std::ranges::min(inputs, {}, &std::string_view::size).size();
  std::vector<unsigned char*> in;
  std::vector<unsigned char*> out;
  for (const std::string_view input : inputs) {
    in.push_back(reinterpret_cast<unsigned char*>(const_cast<char*>(input.data())));
  }
  for (std::string& output : outputs)
    out.push_back(reinterpret_cast<unsigned char*>(output.data()));
  ec_encode_data(static_cast<int>(common), k, count, tables.data(), in.data(), out.data());
  for (unsigned char*& output : out) output += common;
  for (int i = 0; i < k; ++i) {
    ec_encode_data_update(static_cast<int>(inputs[i].size() - common), k, count, i, tables.data(),
                          in[i] + common, out.data());
  }
}

void MultiplyWithJerasure(std::string_view rows, std::span<const std::string_view> inputs,
                          std::span<std::string> outputs) {
  // GF-Complete exits the process unless all buffers are aligned alike.
  struct alignas(16) Block {
    std::array<char, 16> bytes;
  };
  const size_t blocks = DivideRoundingUp(outputs[0].size(), sizeof(Block));
  std::vector<Block> storage(blocks * (inputs.size() + outputs.size()));
  std::vector<char*> buffers;
  for (size_t i = 0; i < inputs.size() + outputs.size(); ++i) {
    buffers.push_back(reinterpret_cast<char*>(&storage[i * blocks]));
    if (i < inputs.size()) std::ranges::copy(inputs[i], buffers[i]);
  }
  std::vector<int> matrix;
  for (const unsigned char coefficient : rows) matrix.push_back(coefficient);
  jerasure_matrix_encode(static_cast<int>(inputs.size()), static_cast<int>(outputs.size()),
                         kWordBits, matrix.data(), buffers.data(), &buffers[inputs.size()],
                         static_cast<int>(blocks * sizeof(Block)));
  for (size_t i = 0; i < outputs.size(); ++i) {
    std::copy_n(buffers[inputs.size() + i], outputs[i].size(), outputs[i].data());
  }
}

// Returns one output of `length` bytes for each row of coefficients. No input may be longer.
std::vector<std::string> Multiply(Coder coder, std::string_view rows,
                                  std::span<const std::string_view> inputs, size_t length) {
  std::vector<std::string> outputs(rows.size() / inputs.size());
  for (std::string& output : outputs) output.resize(length);
  if (length == 0) return outputs;
  (coder == Coder::kIsal ? MultiplyWithIsal : MultiplyWithJerasure)(rows, inputs, outputs);
  return outputs;
}

bool HasValidCode(const pb::Stripe& stripe) {
  const size_t k = stripe.data_shards();
  const size_t n = stripe.shards_size();
  return k > 0 && k < n && n <= kMaxShards && stripe.matrix().size() == k * (n - k) &&
         std::ranges::all_of(
             stripe.shards(),
             [](const pb::Shard& shard) {
               return shard.length() > 0 && shard.length() <= kMaxShardBytes;
             });
}

}  // namespace

ErasureCode::ErasureCode(uint32_t data_shards, uint32_t parity_shards, Coder coder)
    : data_shards_(data_shards), coder_(coder) {
  CHECK(data_shards > 0 && parity_shards > 0 && data_shards + parity_shards <= kMaxShards);
  PrepareJerasure();
  const std::unique_ptr<int, decltype(&free)> matrix(
      reed_sol_vandermonde_coding_matrix(static_cast<int>(data_shards),
                                         static_cast<int>(parity_shards), kWordBits),
      free);
  CHECK(matrix != nullptr);
  matrix_.assign(matrix.get(), matrix.get() + size_t{data_shards} * parity_shards);
}

absl::StatusOr<ErasureCode> ErasureCode::Of(const pb::Stripe& stripe, Coder coder) {
  // A node may appear twice, because a reader may have substituted the node of a hot replica.
  if (!HasValidCode(stripe)) return ValidateStripe(stripe);
  PrepareJerasure();
  return ErasureCode(stripe.data_shards(), stripe.matrix(), coder);
}

std::vector<std::string> ErasureCode::Encode(std::span<const std::string_view> data) const {
  CHECK(data.size() == data_shards_);
  return Multiply(coder_, matrix_, data,
                  std::ranges::max(data, {}, &std::string_view::size).size());
}

std::vector<int> ErasureCode::Row(uint32_t index) const {
  std::vector<int> row(data_shards_);
  for (uint32_t column = 0; column < data_shards_; ++column) {
    row[column] = index < data_shards_ ? static_cast<int>(column == index)
                                       : static_cast<unsigned char>(matrix_.at(
                                             (index - data_shards_) * data_shards_ + column));
  }
  return row;
}

absl::StatusOr<std::string> ErasureCode::Decode(std::span<const KnownShard> known, uint32_t wanted,
                                                size_t length) const {
  CHECK(known.size() == data_shards_);
  const int k = static_cast<int>(data_shards_);
  std::vector<int> rows;
  std::vector<std::string_view> inputs;
  for (const KnownShard& shard : known) {
    std::ranges::copy(Row(shard.index), std::back_inserter(rows));
    inputs.push_back(shard.bytes.substr(0, length));
  }
  std::vector<int> inverse(rows.size());
  if (jerasure_invert_matrix(rows.data(), inverse.data(), k, kWordBits) != 0) {
    return absl::DataLossError("these shards do not determine the stripe");
  }
  std::vector<int> target = Row(wanted);
  const std::unique_ptr<int, decltype(&free)> product(
      jerasure_matrix_multiply(target.data(), inverse.data(), 1, k, k, k, kWordBits), free);
  const std::string coefficients(product.get(), product.get() + k);
  return std::move(Multiply(coder_, coefficients, inputs, length)[0]);
}

absl::Status ValidateStripe(const pb::Stripe& stripe) {
  absl::flat_hash_set<uint32_t> nodes;
  for (const pb::Shard& shard : stripe.shards()) nodes.insert(shard.node());
  if (HasValidCode(stripe) && std::cmp_equal(nodes.size(), stripe.shards_size()))
    return absl::OkStatus();
  return Error(Code::kDataLoss, "stripe {} is malformed", stripe.id());
}

}  // namespace evenfs
