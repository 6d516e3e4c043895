#pragma once

#include <memory>
#include <optional>
#include <thread>

#include "absl/synchronization/notification.h"
#include "tools/cli/command.h"
#include "tools/http/sources.h"
#include "tools/http/throughput.h"

namespace httplib {
class Server;
struct Request;
struct Response;
}  // namespace httplib

namespace evenfs::tools {

struct HttpFlags {
  void AddTo(const Command& command);

  std::optional<std::string> address;
  std::optional<std::string> token_file;
};

// The status page, /metrics and /healthz. It only reads.
class HttpSite {
 public:
  // Takes the port, so that a bad flag fails a start before anything is made. Without --http, it
  // gives a site that does nothing.
  static absl::StatusOr<std::unique_ptr<HttpSite>> Bind(const HttpFlags& flags);
  // Answers until what it returns is destroyed. The sources must last as long.
  static std::unique_ptr<HttpSite> Serve(std::unique_ptr<HttpSite> site, Sources sources);
  ~HttpSite();

 private:
  HttpSite();
  bool Admit(const httplib::Request& request, httplib::Response& response) const;
  void AnswerPage(httplib::Response& response) const;
  void KeepSampling();

  std::unique_ptr<httplib::Server> server_;
  std::string url_;
  std::optional<std::string> token_;
  Sources sources_;
  Throughput throughput_;
  absl::Notification stop_;
  absl::Notification ended_;
  std::thread listener_;
  std::thread sampler_;
};

}  // namespace evenfs::tools
