#include "server/failover/etcd/client.h"

#include "absl/strings/match.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/dialling.h"
#include "common/rpc/method.h"
#include "common/rpc/settings.h"

namespace evenfs::server {
namespace {

using Proto = google::protobuf::Message;

grpc::Status Send(grpc::Channel& channel, const std::string& token, const Proto& request,
                  Proto& response, absl::Duration patience) {
  grpc::ClientContext context;
  context.set_deadline(rpc::GrpcDeadline(patience));
  // A member that is cut off from the others then says so at once.
  context.AddMetadata("hasleader", "true");
  if (!token.empty()) context.AddMetadata("token", token);
  const std::string path = rpc::PathOf(rpc::MethodOf(*request.GetDescriptor()));
  const auto stream = rpc::OpenStream(channel, path, context);
  stream->WriteLast(request, {});
  const bool answered = stream->Read(&response);
  grpc::Status status = stream->Finish();
  return answered || !status.ok() ? status : grpc::Status(grpc::UNAVAILABLE, "it gave no answer");
}

bool NeedsNewToken(const grpc::Status& status) {
  return status.error_code() == grpc::UNAUTHENTICATED ||
         absl::StrContains(status.error_message(), "revision of auth store is old") ||
         absl::StrContains(status.error_message(), "user name is empty");
}

bool IsMembersFault(const grpc::Status& status) {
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
      rpc::DirectDialling(64 << 20));
  return link_;
}

grpc::Status EtcdClient::Attempt(Link& link, const Proto& request, Proto& response,
                                 absl::Duration patience) {
  if (options_.user.empty() || !link.token.empty()) {
    grpc::Status status = Send(*link.channel, link.token, request, response, patience);
    if (options_.user.empty() || !NeedsNewToken(status)) return status;
  }
  etcd::AuthenticateRequest login;
  login.set_name(options_.user);
  login.set_password(options_.password);
  etcd::AuthenticateResponse admitted;
  if (grpc::Status status = Send(*link.channel, "", login, admitted, options_.lease); !status.ok())
    return status;
  {
    const absl::MutexLock lock(&mutex_);
    link_.token = link.token = admitted.token();
  }
  return Send(*link.channel, link.token, request, response, patience);
}

absl::Status EtcdClient::Invoke(const Proto& request, Proto& response, absl::Duration patience) {
  absl::Status failure;
  for (size_t tried = 0; tried < options_.members.size(); ++tried) {
    Link link = Connect();
    const grpc::Status status = Attempt(link, request, response, patience);
    if (status.ok()) return absl::OkStatus();
    const std::string member = options_.members[link.member].ToString();
    const std::string& text = status.error_message();
    if (absl::StrContains(text, "database space exceeded")) {
      return Error(Code::kFailedPrecondition, "etcd at {} has raised its space alarm; {}", member,
                   kEtcdSpaceRemedy);
    }
    if (!IsMembersFault(status))
      return Error(Code::kFailedPrecondition, "etcd at {} refuses: {}", member, text);
    // A member that says what is wrong tells more than one that is down.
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

etcd::Keys EtcdClient::KeysOf(std::string_view key, std::string_view end) const {
  etcd::Keys keys;
  keys.set_key(options_.prefix + std::string(key));
  if (!end.empty()) keys.set_end(options_.prefix + std::string(end));
  return keys;
}

etcd::TxnRequest::Step EtcdClient::Get(std::string_view key, std::string_view end,
                                       int64_t limit) const {
  etcd::TxnRequest::Step step;
  (*step.mutable_get() = KeysOf(key, end)).set_limit(limit);
  return step;
}

etcd::TxnRequest::Step EtcdClient::Put(std::string_view key, std::string value,
                                       int64_t lease) const {
  etcd::TxnRequest::Step step;
  step.mutable_put()->set_key(KeysOf(key, "").key());
  step.mutable_put()->set_value(std::move(value));
  step.mutable_put()->set_lease(lease);
  return step;
}

etcd::TxnRequest::Step EtcdClient::Remove(std::string_view key, std::string_view end) const {
  etcd::TxnRequest::Step step;
  *step.mutable_remove() = KeysOf(key, end);
  return step;
}

etcd::Compare EtcdClient::IsCreatedAt(std::string_view key, int64_t revision) const {
  etcd::Compare compare;
  compare.set_key(KeysOf(key, "").key());
  compare.set_target(etcd::Compare::CREATE_REVISION);
  compare.set_create_revision(revision);
  return compare;
}

etcd::Compare EtcdClient::HasValue(std::string_view key, std::string value) const {
  etcd::Compare compare;
  compare.set_key(KeysOf(key, "").key());
  compare.set_target(etcd::Compare::VALUE);
  compare.set_value(std::move(value));
  return compare;
}

}  // namespace evenfs::server
