#include "server/maintenance/options.h"

#include "common/base/status.h"
#include "common/text/quantities.h"

namespace evenfs::server {

absl::StatusOr<MaintenanceOptions> MaintenanceOptions::Parse(const MaintenanceFlags& flags) {
  const auto take = [](std::string_view flag, const auto& text, const auto& parse, auto& value) {
    if (!text) return absl::OkStatus();
    const auto parsed = parse(*text);
    if (parsed.ok()) value = *parsed;
    return Annotate(parsed.status(), flag);
  };
  MaintenanceOptions options{.on_alert = flags.on_alert.value_or("")};
  RETURN_IF_ERROR(take("--repair-delay", flags.repair_delay, ParseDuration, options.repair_delay));
  RETURN_IF_ERROR(take("--gc-delay", flags.gc_delay, ParseDuration, options.gc_delay));
  RETURN_IF_ERROR(
      take("--scrub-interval", flags.scrub_interval, ParseDuration, options.scrub_interval));
  RETURN_IF_ERROR(
      take("--scrub-rate", flags.scrub_rate, ParseRate, options.scrub_bytes_per_second));
  RETURN_IF_ERROR(
      take("--probe-interval", flags.probe_interval, ParseDuration, options.probe_interval));
  RETURN_IF_ERROR(
      take("--disk-timeout", flags.disk_timeout, ParseDiskTimeout, options.disk_timeout));
  RETURN_IF_ERROR(take("--hot-space", flags.hot_space, ParseSize, options.hot_bytes));
  RETURN_IF_ERROR(take("--hot-reads", flags.hot_reads, ParseCount, options.hot_reads));
  RETURN_IF_ERROR(take("--hot-window", flags.hot_window, ParseDuration, options.hot_window));
  if (options.hot_reads < 2)
    return absl::InvalidArgumentError(
        "--hot-reads must be 2 or more, or every restore would make hot replicas");
  if (options.hot_window < absl::Seconds(1) || options.hot_window == absl::InfiniteDuration())
    return absl::InvalidArgumentError("--hot-window must be a second or more, like 10m");
  if ((flags.hot_reads || flags.hot_window) && !flags.hot_space)
    return absl::InvalidArgumentError("hot replicas need room; add --hot-space SIZE");
  if (options.scrub_bytes_per_second > 0) return options;
  return absl::InvalidArgumentError(
      "--scrub-rate must be greater than 0; to switch scrubs off, give --scrub-interval never");
}

}  // namespace evenfs::server
