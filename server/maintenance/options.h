#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "common/io/watched_disk.h"

namespace evenfs::server {

// The maintenance flags, as given on the command line. They apply to one run of the server, and are
// not stored.
struct MaintenanceFlags {
  std::optional<std::string> repair_delay;
  std::optional<std::string> gc_delay;
  std::optional<std::string> scrub_interval;
  std::optional<std::string> scrub_rate;
  std::optional<std::string> probe_interval;
  std::optional<std::string> disk_timeout;
  std::optional<std::string> on_alert;
  std::optional<std::string> hot_space;
  std::optional<std::string> hot_reads;
  std::optional<std::string> hot_window;
};

// An infinite delay or interval means that the work runs only when an operator orders it.
struct MaintenanceOptions {
  static absl::StatusOr<MaintenanceOptions> Parse(const MaintenanceFlags& flags);

  absl::Duration repair_delay = absl::Minutes(15);
  absl::Duration gc_delay = absl::Minutes(10);
  absl::Duration scrub_interval = absl::Hours(14 * 24);
  uint64_t scrub_bytes_per_second = 32'000'000;  // On each node.
  absl::Duration probe_interval = absl::Hours(24);
  absl::Duration disk_timeout = kDefaultDiskTimeout;
  std::string on_alert;
  uint64_t hot_bytes = 0;  // For all hot replicas together.
  uint32_t hot_reads = 4;  // The reads within `hot_window` that earn a shard each replica.
  absl::Duration hot_window = absl::Minutes(10);
};

}  // namespace evenfs::server
