#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "common/base/ids.h"
#include "proto/records.pb.h"

namespace evenfs {

struct EncodedStripe {
  pb::Stripe stripe;
  std::vector<std::string> shards;
  std::string grant;
};

struct WriteFailure {
  StripeId stripe;
  NodeId node;
  absl::Status status;
};

}  // namespace evenfs
