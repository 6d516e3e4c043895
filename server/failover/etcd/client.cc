#include "server/failover/etcd/client.h"

#include "absl/strings/match.h"
#include "common/rpc/call/blocking_stream.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/dialling.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"

namespace evenfs::server {
namespace {

using Proto = google::protobuf::Message;

grpc::Status Send(const std::shared_ptr<grpc::Channel>& channel, const std::string& token,
                  const Proto& request, Proto& response, absl::Duration timeout) {
  grpc::ClientContext context;
  context.set_deadline(rpc::GrpcDeadline(timeout));
  // This makes a member that is cut off from its cluster fail the call at once.
  context.AddMetadata("hasleader", "true");
  if (!token.empty()) context.AddMetadata("token", token);
  rpc::BlockingStream stream(channel, rpc::PathOf(rpc::MethodOf(*request.GetDescriptor())),
                             context);
  const bool answered = stream.WriteLast(request) && stream.Read(response);
  grpc::Status status = stream.Finish();
  return answered || !status.ok() ? status : grpc::Status(grpc::UNAVAILABLE, "it gave no answer");
}

bool NeedsNewToken(const grpc::Status& status) {
  return status.error_code() == grpc::UNAUTHENTICATED ||
         absl::StrContains(status.error_message(), "revision of auth store is old") ||
         absl::StrContains(status.error_message(), "user name is empty");
}

bool IsMemberFailure(const grpc::Status& status) {
  return status.error_code() == grpc::UNAVAILABLE ||
         status.error_code() == grpc::DEADLINE_EXCEEDED || status.error_code() == grpc::CANCELLED ||
         absl::StrContains(status.error_message(), "not supported for learner");
}

}  // namespace

EtcdClient::EtcdClient(EtcdOptions options) : options_(std::move(options)) {
  rpc::KeepGrpcRunning();
}

EtcdClient::Link EtcdClient::Connect() {
  const absl::MutexLock lock(&mutex_);
  if (link_.channel != nullptr) return link_;
  link_.channel = grpc::CreateCustomChannel(
      options_.members[link_.member].GrpcTarget(),
      options_.tls ? grpc::SslCredentials({options_.authority, options_.key, options_.certificate})
                   : grpc::InsecureChannelCredentials(),
      rpc::DirectChannelArguments(64 << 20));
  return link_;
}

grpc::Status EtcdClient::Attempt(Link& link, const Proto& request, Proto& response,
                                 absl::Duration timeout) {
  if (options_.user.empty() || !link.token.empty()) {
    grpc::Status status = Send(link.channel, link.token, request, response, timeout);
    if (options_.user.empty() || !NeedsNewToken(status)) return status;
  }
  etcd::AuthenticateRequest login;
  login.set_name(options_.user);
  login.set_password(options_.password);
  etcd::AuthenticateResponse admitted;
  if (grpc::Status status = Send(link.channel, "", login, admitted, options_.lease); !status.ok())
    return status;
  {
    const absl::MutexLock lock(&mutex_);
    link_.token = link.token = admitted.token();
  }
  return Send(link.channel, link.token, request, response, timeout);
}

absl::Status EtcdClient::Invoke(const Proto& request, Proto& response, absl::Duration timeout) {
  absl::Status failure;
  for (size_t tried = 0; tried < options_.members.size(); ++tried) {
    Link link = Connect();
    const grpc::Status status = Attempt(link, request, response, timeout);
    if (status.ok()) return absl::OkStatus();
    const std::string member = options_.members[link.member].ToString();
    const std::string& text = status.error_message();
    if (absl::StrContains(text, "database space exceeded")) {
      return Error(Code::kFailedPrecondition, "etcd at {} has raised its space alarm; {}", member,
                   kEtcdSpaceRemedy);
    }
    if (!IsMemberFailure(status))
      return Error(Code::kFailedPrecondition, "etcd at {} refuses: {}", member, text);
    // Prefer an error that etcd itself has sent, since it says more than a failure to connect.
    const bool said = text.starts_with("etcdserver: ");
    if (failure.ok() || said) {
      failure = Error(Code::kUnavailable, "cannot use etcd at {} ({})", member,
                      rpc::InnermostReason(text));
    }
    const absl::MutexLock lock(&mutex_);
    if (link_.channel != link.channel) continue;
    link_.channel = nullptr;
    link_.member = (link_.member + 1) % options_.members.size();
  }
  return failure;
}

etcd::RequestOp EtcdClient::Get(std::string_view key, std::string_view end, int64_t limit) const {
  etcd::RequestOp operation;
  etcd::RangeRequest& range = *operation.mutable_request_range();
  range.set_key(FullKey(key));
  if (!end.empty()) range.set_range_end(FullKey(end));
  range.set_limit(limit);
  return operation;
}

etcd::RequestOp EtcdClient::Put(std::string_view key, std::string value, int64_t lease) const {
  etcd::RequestOp operation;
  operation.mutable_request_put()->set_key(FullKey(key));
  operation.mutable_request_put()->set_value(std::move(value));
  operation.mutable_request_put()->set_lease(lease);
  return operation;
}

etcd::RequestOp EtcdClient::Remove(std::string_view key, std::string_view end) const {
  etcd::RequestOp operation;
  etcd::DeleteRangeRequest& range = *operation.mutable_request_delete_range();
  range.set_key(FullKey(key));
  if (!end.empty()) range.set_range_end(FullKey(end));
  return operation;
}

etcd::Compare EtcdClient::IsCreatedAt(std::string_view key, int64_t revision) const {
  etcd::Compare compare;
  compare.set_key(FullKey(key));
  compare.set_target(etcd::Compare::CREATE);
  compare.set_create_revision(revision);
  return compare;
}

etcd::Compare EtcdClient::HasValue(std::string_view key, std::string value) const {
  etcd::Compare compare;
  compare.set_key(FullKey(key));
  compare.set_target(etcd::Compare::VALUE);
  compare.set_value(std::move(value));
  return compare;
}

}  // namespace evenfs::server
