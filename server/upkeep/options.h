#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace evenfs::server {

// As typed. They hold for one run of the server, and are not stored.
struct UpkeepFlags {
  std::optional<std::string> repair_delay;
  std::optional<std::string> gc_delay;
  std::optional<std::string> scrub_interval;
  std::optional<std::string> scrub_rate;
  std::optional<std::string> probe_interval;
  std::optional<std::string> on_alert;
};

// An infinite duration leaves that work to the operator.
struct UpkeepOptions {
  static absl::StatusOr<UpkeepOptions> Parse(const UpkeepFlags& flags);

  absl::Duration repair_delay = absl::Minutes(15);
  absl::Duration gc_delay = absl::Minutes(10);
  absl::Duration scrub_interval = absl::Hours(14 * 24);
  uint64_t scrub_bytes_per_second = 32'000'000;  // On each node.
  absl::Duration probe_interval = absl::Hours(1);
  std::string on_alert;
};

}  // namespace evenfs::server
