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

// An HTTP server for the status page, /metrics and /healthz. No request changes anything.
class HttpSite {
 public:
  // Binds the port without serving yet, so that a bad flag stops the process before it has created
  // anything. Without --http, returns a site that does nothing.
  static absl::StatusOr<std::unique_ptr<HttpSite>> Bind(const HttpFlags& flags);
  // Serves requests until the returned site is destroyed. `sources` must stay usable until then.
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
