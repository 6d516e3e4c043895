#include "common/process/log.h"

#include <grpc/support/log.h>
#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/rotating_file_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <cstdlib>

#include "common/base/status.h"
#include "common/base/units.h"
#include "common/process/environment.h"
#include "common/text/text.h"

namespace evenfs {
namespace {

// Messages quote file and node names, which must not forge lines or steer a terminal.
class PrintableMessage final : public spdlog::custom_flag_formatter {
 public:
  void format(const spdlog::details::log_msg& message, const std::tm& /*time*/,
              spdlog::memory_buf_t& out) override {
    out.append(Printable({message.payload.data(), message.payload.size()}));
  }
  std::unique_ptr<custom_flag_formatter> clone() const override {
    return std::make_unique<PrintableMessage>();
  }
};

void LogTo(spdlog::sink_ptr sink) {
  auto formatter = std::make_unique<spdlog::pattern_formatter>();
  formatter->add_flag<PrintableMessage>('*').set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %*");
  auto logger = std::make_shared<spdlog::logger>("evenfs", std::move(sink));
  logger->set_formatter(std::move(formatter));
  if (Normalize(GetEnv("EVENFS_LOG")) == "debug") logger->set_level(spdlog::level::debug);
  logger->flush_on(spdlog::level::debug);
  spdlog::set_default_logger(std::move(logger));
  // gRPC's own messages are logged at debug level, because the errors that matter also come back as
  // a status, with more context. The exception is a failed assertion, after which gRPC aborts.
  gpr_set_log_function([](gpr_log_func_args* args) {
    const bool fatal = std::string_view(args->message).starts_with("assertion failed");
    spdlog::log(fatal ? spdlog::level::critical : spdlog::level::debug, "grpc: {}", args->message);
  });
}

}  // namespace

void LogToStderr() { LogTo(std::make_shared<spdlog::sinks::stderr_sink_mt>()); }

absl::Status LogToFile(const std::filesystem::path& file) {
  try {
    LogTo(std::make_shared<spdlog::sinks::rotating_file_sink_mt>(file.string(), 4 * kMiB, 1));
  } catch (const spdlog::spdlog_ex& error) {
    return absl::InternalError(error.what());
  }
  return absl::OkStatus();
}

}  // namespace evenfs
