#include "common/rpc/serve/guarded_service.h"

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/method_handler.h>

#include "absl/time/clock.h"
#include "common/base/cautious_clock.h"
#include "common/process/log.h"
#include "common/rpc/serve/method_access.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

// Every method is served as a stream of bytes each way, which is the same on the wire. gRPC would
// otherwise take in and parse a whole request before anything had been checked.
using ByteStream = grpc::ServerReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>;

class GuardedService::GuardedCall final : public Call {
 public:
  GuardedCall(GuardedService& service, const google::protobuf::MethodDescriptor& method,
              grpc::ServerContext& context, ByteStream& stream)
      : service_(service), method_(method), context_(context), stream_(stream) {}

  absl::Status Admit() {
    RETURN_IF_ERROR(service_.CheckLeading());
    if (service_.gate_ == nullptr) return absl::OkStatus();
    if (caller_.key.empty()) {
      ASSIGN_OR_RETURN(caller_.key, service_.KeyOf(context_));
    }
    ASSIGN_OR_RETURN(caller_,
                     service_.gate_->Identify(caller_.key, MonotonicNow(), CautiousNow().earliest));
    return CheckRole(method_, caller_.role);
  }

  const Caller& caller() const override { return caller_; }
  bool Cancelled() const override { return context_.IsCancelled(); }

  absl::StatusOr<bool> Read(google::protobuf::Message& request) override {
    grpc::ByteBuffer bytes;
    if (!stream_.Read(&bytes)) return false;
    RETURN_IF_ERROR(Admit());
    {
      grpc::ProtoBufferReader reader(&bytes);
      RETURN_IF_ERROR(CheckLimits(method_, bytes.Length(), reader));
    }
    if (!Traits::Deserialize(&bytes, &request).ok())
      return absl::InvalidArgumentError("the request is malformed");
    request.DiscardUnknownFields();  // They would be stored unchecked.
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
    grpc::WriteOptions options;
    if (!method_.server_streaming()) options.set_last_message();
    return stream_.Write(bytes, options);
  }

 private:
  using Traits = grpc::SerializationTraits<google::protobuf::Message>;

  GuardedService& service_;
  const google::protobuf::MethodDescriptor& method_;
  grpc::ServerContext& context_;
  ByteStream& stream_;
  Caller caller_;
};

GuardedService::GuardedService(const Methods& methods, const Gate* gate, LeaderCheck leads)
    : gate_(gate), leads_(std::move(leads)) {
  using Handler =
      grpc::internal::BidiStreamingHandler<GuardedService, grpc::ByteBuffer, grpc::ByteBuffer>;
  for (const Method& each : methods) {
    const google::protobuf::MethodDescriptor& method = MethodOf(*each.request);
    most_bytes_ = std::max(most_bytes_, MostBytes(method));
    const auto handle = [&method, serve = each.serve](GuardedService* service,
                                                      grpc::ServerContext* context,
                                                      ByteStream* stream) {
      GuardedCall call(*service, method, *context, *stream);
      absl::Status status = call.Admit();
      if (status.ok()) status = serve(call);
      const absl::Status leading = service->CheckLeading();
      return ToGrpc(leading.ok() ? status : leading);
    };
    AddMethod(new grpc::internal::RpcServiceMethod(paths_.emplace_back(PathOf(method)).c_str(),
                                                   grpc::internal::RpcMethod::BIDI_STREAMING,
                                                   new Handler(handle, this)));
  }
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
