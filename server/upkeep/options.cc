#include "server/upkeep/options.h"

#include "common/base/status.h"
#include "common/base/units.h"

namespace evenfs::server {

absl::StatusOr<UpkeepOptions> UpkeepOptions::Parse(const UpkeepFlags& flags) {
  const auto take = [](std::string_view flag, const auto& text, const auto& parse, auto& value) {
    if (!text) return absl::OkStatus();
    const auto parsed = parse(*text);
    if (parsed.ok()) value = *parsed;
    return Annotate(parsed.status(), flag);
  };
  UpkeepOptions options{.on_alert = flags.on_alert.value_or("")};
  RETURN_IF_ERROR(take("--repair-delay", flags.repair_delay, ParseDuration, options.repair_delay));
  RETURN_IF_ERROR(take("--gc-delay", flags.gc_delay, ParseDuration, options.gc_delay));
  RETURN_IF_ERROR(
      take("--scrub-interval", flags.scrub_interval, ParseDuration, options.scrub_interval));
  RETURN_IF_ERROR(
      take("--scrub-rate", flags.scrub_rate, ParseRate, options.scrub_bytes_per_second));
  RETURN_IF_ERROR(
      take("--probe-interval", flags.probe_interval, ParseDuration, options.probe_interval));
  if (options.scrub_bytes_per_second > 0) return options;
  return absl::InvalidArgumentError(
      "--scrub-rate must be more than nothing; to switch scrubs off, give --scrub-interval never");
}

}  // namespace evenfs::server
