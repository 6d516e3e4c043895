#include "tools/http/site.h"

#include <arpa/inet.h>
#include <httplib.h>
#include <openssl/crypto.h>
#include <spdlog/spdlog.h>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "client/backlog/backlog.h"
#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/crypto/secret_file.h"
#include "common/rpc/address.h"
#include "common/text/quantities.h"
#include "common/text/text.h"
#include "server/maintenance/health/health_state.h"
#include "tools/http/metrics.h"
#include "tools/http/page.h"
#include "tools/report/status/states.h"

namespace evenfs::tools {
namespace {

constexpr absl::Duration kSampleInterval = absl::Seconds(5);
constexpr size_t kMaxHttpTokenLength = 1024;

bool IsLoopback(const std::string& host) {
  in_addr numeric{};
  return host == "localhost" || host == "[::1]" ||
         (host.starts_with("127.") && inet_pton(AF_INET, host.c_str(), &numeric) == 1);
}

absl::StatusOr<rpc::Address> ParseHttpAddress(const std::string& text) {
  std::string full = Normalize(text);
  if (ParseCount(full).ok()) full.insert(0, ":");
  if (full.starts_with(':')) full.insert(0, "127.0.0.1");
  absl::StatusOr<rpc::Address> address = rpc::Address::Parse(full);
  if (address.ok() && !address->is_unix()) return address;
  return Error(Code::kInvalidArgument, "--http {} is not understood; write PORT or HOST:PORT",
               text);
}

std::string PasswordIn(const std::string& authorization) {
  std::string value = authorization.substr(authorization.find(' ') + 1);
  if (absl::StartsWithIgnoreCase(authorization, "Bearer ")) return value;
  std::string pair;
  if (!absl::StartsWithIgnoreCase(authorization, "Basic ") || !absl::Base64Unescape(value, &pair))
    return "";
  return pair.substr(pair.find(':') + 1);
}

void AnswerText(httplib::Response& response, int status, const std::string& line) {
  response.status = status;
  response.set_content(Printable(line) + "\n", "text/plain; charset=utf-8");
}

// Returns whether the process is healthy, and a sentence that describes its state.
std::pair<bool, std::string> Diagnose(const Sources& sources) {
  if (sources.mount != nullptr) {
    const absl::Status problem = sources.mount->problem();
    if (!problem.ok()) return {false, "The mount cannot commit: " + Message(problem) + "."};
    if (!sources.mount->set_aside().List().empty())
      return {false, "The mount has set changes aside; 'evenfs journal list' names the files."};
  }
  if (sources.volume) {
    const absl::StatusOr<server::Overview> overview = sources.volume(server::Detail::kBrief);
    if (absl::IsFailedPrecondition(overview.status()))
      return {true, "The server is " + Message(overview.status()) + "."};
    if (!overview.ok())
      return {false, "The server is in trouble: " + Message(overview.status()) + "."};
    const pb::Health& health = overview->status.health();
    return {server::StateOf(health) == server::HealthState::kHealthy, HealthSentence(health)};
  }
  if (!sources.node) return {true, "The mount has no failing commit."};
  const pb::NodeReport report = sources.node();
  if (!report.has_fault()) return {true, "The node is running."};
  return {false, "The node counts as down, because " + report.fault().message() + "."};
}

}  // namespace

void HttpFlags::AddTo(const Command& command) {
  command.Optional("--http", "ADDR", address,
                   "Serve a status page, /metrics and /healthz: PORT on loopback, or HOST:PORT");
  command.Optional("--http-token-file", "FILE", token_file,
                   "Holds a password for those, which any host but loopback needs");
}

HttpSite::HttpSite() = default;

absl::StatusOr<std::unique_ptr<HttpSite>> HttpSite::Bind(const HttpFlags& flags) {
  std::unique_ptr<HttpSite> site(new HttpSite());
  if (!flags.address && flags.token_file)
    return absl::InvalidArgumentError("--http-token-file needs --http");
  if (!flags.address) return site;
  ASSIGN_OR_RETURN(const rpc::Address address, ParseHttpAddress(*flags.address));
  if (flags.token_file) {
    ASSIGN_OR_RETURN(site->token_, ReadSecretFile(*flags.token_file));
    if (!IsPrintable(*site->token_) || site->token_->size() > kMaxHttpTokenLength)
      return Error(Code::kInvalidArgument, "{} must hold one line of text, of up to {} bytes",
                   *flags.token_file, kMaxHttpTokenLength);
  } else if (!IsLoopback(address.host())) {
    return Error(Code::kInvalidArgument,
                 "--http {} can be reached from other machines; give --http-token-file too",
                 *flags.address);
  }
  site->server_ = std::make_unique<httplib::Server>();
  // httplib's default socket options would let two processes share the port.
  site->server_->set_socket_options([](int socket) {
    const int on = 1;
    CHECK(setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0);
  });
  std::string host = address.host();
  std::erase_if(host, [](char letter) { return letter == '[' || letter == ']'; });
  int port = address.port();
  if (port == 0) {
    port = site->server_->bind_to_any_port(host);
  } else if (!site->server_->bind_to_port(host, port)) {
    port = -1;
  }
  if (port < 0)
    return Error(
        Code::kUnavailable,
        "cannot listen on {} for --http; the port is taken, or the host is not this machine",
        address.ToString());
  site->url_ = "http://" + address.WithPort(static_cast<uint16_t>(port)).ToString();
  return site;
}

std::unique_ptr<HttpSite> HttpSite::Serve(std::unique_ptr<HttpSite> site, Sources sources) {
  HttpSite& self = *site;
  if (self.server_ == nullptr) return site;
  self.sources_ = std::move(sources);
  httplib::Server& server = *self.server_;
  // httplib has few threads, and an idle keep-alive connection would occupy one.
  server.set_keep_alive_max_count(1).set_keep_alive_timeout(1);
  server.set_default_headers(
      {{"Content-Security-Policy",
        "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Cache-Control", "no-store"}});
  server.set_pre_routing_handler([&self](const auto& request, auto& response) {
    return self.Admit(request, response) ? httplib::Server::HandlerResponse::Unhandled
                                         : httplib::Server::HandlerResponse::Handled;
  });
  server.Get("/", [&self](const auto& /*request*/, auto& response) { self.AnswerPage(response); });
  server.Get("/healthz", [&self](const auto& /*request*/, auto& response) {
    const auto [is_healthy, sentence] = Diagnose(self.sources_);
    AnswerText(response, is_healthy ? 200 : 503, sentence);
  });
  server.Get("/metrics", [&self](const auto& /*request*/, httplib::Response& response) {
    const absl::StatusOr<std::string> metrics = FormatMetrics(self.sources_);
    if (!metrics.ok()) return AnswerText(response, 503, Message(metrics.status()));
    response.set_content(*metrics, "text/plain; version=0.0.4; charset=utf-8");
  });
  self.listener_ = std::thread([&self] {
    if (!self.server_->listen_after_bind())
      spdlog::error("{} takes no more connections", self.url_);
    self.ended_.Notify();
  });
  if (self.sources_.volume) self.sampler_ = std::thread([&self] { self.KeepSampling(); });
  spdlog::info("the status page is at {}", self.url_);
  return site;
}

HttpSite::~HttpSite() {
  stop_.Notify();
  if (sampler_.joinable()) sampler_.join();
  if (!listener_.joinable()) return;
  // stop() has no effect until the thread has begun to listen.
  while (!server_->is_running() && !ended_.WaitForNotificationWithTimeout(absl::Milliseconds(1))) {
  }
  server_->stop();
  listener_.join();
}

bool HttpSite::Admit(const httplib::Request& request, httplib::Response& response) const {
  if (request.method != "GET" && request.method != "HEAD") {
    response.set_header("Allow", "GET, HEAD");
    AnswerText(response, 405, "This site only reads.");
    return false;
  }
  if (token_) {
    const std::string shown = PasswordIn(request.get_header_value("Authorization"));
    if (shown.size() == token_->size() &&
        CRYPTO_memcmp(shown.data(), token_->data(), shown.size()) == 0)
      return true;
    response.set_header("WWW-Authenticate", "Basic realm=\"evenfs\"");
    AnswerText(response, 401,
               "Give the content of --http-token-file as the password, or as a bearer token.");
    return false;
  }
  // This prevents DNS rebinding, by which any web site could point its own name at this machine and
  // read the page.
  const std::string host = Normalize(request.get_header_value("Host"));
  if (host.empty() || IsLoopback(host.ends_with(']') ? host : host.substr(0, host.rfind(':'))))
    return true;
  AnswerText(response, 403, "Without --http-token-file, this site answers only as localhost.");
  return false;
}

void HttpSite::AnswerPage(httplib::Response& response) const {
  constexpr const char* kHtml = "text/html; charset=utf-8";
  if (sources_.volume) {
    const absl::StatusOr<server::Overview> overview = sources_.volume(server::Detail::kFull);
    if (overview.ok())
      return response.set_content(StatusPage(*overview, throughput_.samples(), WallNow()), kHtml);
  }
  const auto [is_healthy, sentence] = Diagnose(sources_);
  response.set_content(NoticePage(sentence, is_healthy), kHtml);
}

void HttpSite::KeepSampling() {
  for (absl::Duration pause; !stop_.WaitForNotificationWithTimeout(pause);
       pause = kSampleInterval) {
    const absl::StatusOr<server::Overview> overview = sources_.volume(server::Detail::kBrief);
    // A failure only skips the sample, because the status page reports the error.
    if (overview.ok()) throughput_.Note(overview->status, MonotonicNow());
  }
}

}  // namespace evenfs::tools
