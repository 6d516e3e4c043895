#include "common/rpc/serve/guarded_service.h"

#include <grpcpp/impl/codegen/proto_utils.h>

#include "absl/time/clock.h"
#include "common/base/cautious_clock.h"
#include "common/process/log.h"
#include "common/rpc/handshake.h"
#include "common/rpc/serve/method_access.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

class GuardedService::GuardedCall final : public Call {
 public:
  GuardedCall(GuardedService& service, const google::protobuf::MethodDescriptor& method,
              IncomingCall& incoming)
      : service_(service), method_(method), incoming_(incoming) {}

  absl::Status Admit() {
    RETURN_IF_ERROR(service_.CheckLeading());
    RETURN_IF_ERROR(Authorize());
    return CheckFeatures(incoming_.context(), service_.required_);
  }

  absl::Status Authorize() {
    if (service_.access_control_ == nullptr) return absl::OkStatus();
    if (caller_.key.empty()) {
      ASSIGN_OR_RETURN(caller_.key, service_.KeyOf(incoming_.context()));
    }
    ASSIGN_OR_RETURN(caller_, service_.access_control_->Identify(caller_.key, MonotonicNow(),
                                                                 CautiousNow().earliest));
    return CheckRole(method_, caller_.role);
  }

  const Caller& caller() const override { return caller_; }
  pb::Program program() const override { return ProgramOf(incoming_.context()); }
  bool Cancelled() const override { return incoming_.Cancelled(); }

  absl::StatusOr<bool> Read(google::protobuf::Message& request) override {
    grpc::ByteBuffer bytes;
    if (!incoming_.Read(bytes)) return false;
    RETURN_IF_ERROR(Admit());
    {
      grpc::ProtoBufferReader reader(&bytes);
      RETURN_IF_ERROR(CheckLimits(method_, bytes.Length(), reader));
    }
    if (!Traits::Deserialize(&bytes, &request).ok())
      return absl::InvalidArgumentError("the request is malformed");
    request.DiscardUnknownFields();  // Otherwise they could be stored without any check.
    return true;
  }

  bool Write(const google::protobuf::Message& response) override {
    if (!service_.CheckLeading().ok()) return false;
    grpc::ByteBuffer bytes;
    bool owned = false;
    if (const grpc::Status status = Traits::Serialize(response, &bytes, &owned); !status.ok()) {
      LogIfError(FromGrpc(status), "cannot answer " + method_.name());
      return false;
    }
    if (method_.server_streaming()) return incoming_.Write(bytes);
    incoming_.WriteLast(bytes);
    return true;
  }

 private:
  using Traits = grpc::SerializationTraits<google::protobuf::Message>;

  GuardedService& service_;
  const google::protobuf::MethodDescriptor& method_;
  IncomingCall& incoming_;
  Caller caller_;
};

GuardedService::GuardedService(const Methods& methods, const AccessControl* access_control,
                               const RequiredFeatures& required, LeaderCheck leads)
    : access_control_(access_control), required_(required), leads_(std::move(leads)) {
  for (const Method& each : methods) {
    const google::protobuf::MethodDescriptor& method = MethodOf(*each.request);
    max_bytes_ = std::max(max_bytes_, MaxBytes(method));
    methods_[PathOf(method)] = {&method, each};
  }
}

grpc::Status GuardedService::Serve(IncomingCall& incoming) {
  const auto found = methods_.find(incoming.context().method());
  if (found == methods_.end()) return {grpc::UNIMPLEMENTED, ""};
  const auto& [descriptor, method] = found->second;
  GuardedCall call(*this, *descriptor, incoming);
  absl::Status status = call.Admit();
  if (status.ok()) status = method.serve(call);
  const absl::Status leading = CheckLeading();
  return ToGrpc(leading.ok() ? status : leading);
}

absl::StatusOr<std::string> GuardedService::KeyOf(const grpc::ServerContext& context) {
  const auto shown = context.auth_context()->FindPropertyValues(GRPC_X509_PEM_CERT_PROPERTY_NAME);
  if (shown.empty()) return absl::UnauthenticatedError("no token was shown");
  const std::string certificate(shown[0].data(), shown[0].size());
  {
    const absl::MutexLock lock(&mutex_);
    if (const std::string* known = keys_.Find(certificate)) return *known;
  }
  ASSIGN_OR_RETURN(std::string key, PublicKeyIn(certificate));
  const absl::MutexLock lock(&mutex_);
  keys_.Put(certificate, key, certificate.size());
  return key;
}

}  // namespace evenfs::rpc
