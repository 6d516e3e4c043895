#include "common/stripe/erasure_code.h"

#include <numeric>

#include "tests/support/checks.h"
#include "tests/support/properties.h"
#include "tests/support/random.h"

namespace evenfs::test {
namespace {

// Shards of unequal lengths, as real stripes have.
std::vector<std::string> MakeData(uint32_t count) {
  Random random(*rc::gen::arbitrary<uint32_t>());
  std::vector<std::string> data(count);
  for (std::string& shard : data) shard = random.Bytes(1 + random.Below(700));
  return data;
}

std::vector<std::string> Parity(const ErasureCode& code, const std::vector<std::string>& data) {
  return code.Encode(std::vector<std::string_view>(data.begin(), data.end()));
}

uint32_t Between(uint32_t low, uint32_t high) {
  return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange(low, high + 1));
}

RC_GTEST_PROP(ErasureCode, AnyKShardsGiveEveryShard, ()) {
  const uint32_t k = Between(1, 20);
  const uint32_t m = Between(1, 8);
  const ErasureCode code(k, m, *rc::gen::element(Coder::kIsal, Coder::kJerasure));
  std::vector<std::string> shards = MakeData(k);
  for (std::string& parity : Parity(code, shards)) shards.push_back(std::move(parity));

  std::vector<uint32_t> left(k + m);
  std::iota(left.begin(), left.end(), 0);
  std::vector<ErasureCode::KnownShard> known;
  while (known.size() < k) {
    const auto chosen = left.begin() + Between(0, left.size() - 1);
    known.push_back({*chosen, shards[*chosen]});
    left.erase(chosen);
  }
  for (uint32_t wanted = 0; wanted < k + m; ++wanted) {
    RC_ASSERT(Must(code.Decode(known, wanted, shards[wanted].size())) == shards[wanted]);
  }
}

RC_GTEST_PROP(ErasureCode, BothCodersGiveTheSameParity, ()) {
  const uint32_t m = Between(1, 8);
  const uint32_t k = Between(1, kMaxShards - m);
  const std::vector<std::string> data = MakeData(k);
  RC_ASSERT(Parity(ErasureCode(k, m, Coder::kIsal), data) ==
            Parity(ErasureCode(k, m, Coder::kJerasure), data));
}

TEST(ErasureCode, TenPlusFourSurvivesEveryLossOfFour) {
  const ErasureCode code(10, 4);
  Random random;
  std::vector<std::string> shards(10);
  for (std::string& shard : shards) shard = random.Bytes(100);
  for (std::string& parity : Parity(code, shards)) shards.push_back(std::move(parity));
  int losses = 0;
  for (unsigned lost = 0; lost < 1U << 14; ++lost) {
    if (std::popcount(lost) != 4) continue;
    ++losses;
    std::vector<ErasureCode::KnownShard> known;
    for (uint32_t i = 0; i < 14; ++i) {
      if ((lost >> i & 1) == 0) known.push_back({i, shards[i]});
    }
    const int wanted = std::countr_zero(lost);
    ASSERT_EQ(Must(code.Decode(known, wanted, 100)), shards[wanted]) << lost;
  }
  EXPECT_EQ(losses, 1001);
}

TEST(ErasureCode, RefusesAStripeWithTwoShardsOnOneNode) {
  pb::Stripe stripe;
  stripe.set_data_shards(1);
  stripe.set_matrix("\1");
  for (const uint32_t node : {1, 2}) {
    stripe.add_shards()->set_node(node);
    stripe.mutable_shards()->rbegin()->set_length(10);
  }
  Must(ValidateStripe(stripe));
  stripe.mutable_shards(1)->set_node(1);
  EXPECT_THAT(ValidateStripe(stripe), FailsWith(Code::kDataLoss, "malformed"));
}

}  // namespace
}  // namespace evenfs::test
