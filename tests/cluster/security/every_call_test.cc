// Every method that proto/ declares is called by everyone who must not get in.

#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/tls_credentials_options.h>
#include <grpcpp/support/sync_stream.h>

#include "common/rpc/call/blocking_stream.h"
#include "common/rpc/call/channel.h"
#include "common/rpc/call/dialling.h"
#include "common/rpc/handshake.h"
#include "common/rpc/method.h"
#include "common/rpc/serve/method_access.h"
#include "proto/backup.pb.h"
#include "proto/enrolment.pb.h"
#include "proto/history.pb.h"
#include "proto/node.pb.h"
#include "proto/policies.pb.h"
#include "proto/repack.pb.h"
#include "proto/replication.pb.h"
#include "proto/rules.pb.h"
#include "proto/snapshots.pb.h"
#include "proto/verification.pb.h"
#include "server/auth/secrets.h"
#include "tests/support/checks.h"
#include "tests/support/cluster/cluster.h"

namespace evenfs::test {
namespace {

using google::protobuf::Message;
using google::protobuf::MethodDescriptor;
using Connection = std::shared_ptr<grpc::Channel>;
using testing::HasSubstr;

std::vector<const MethodDescriptor*> EveryMethod() {
  // So that they are linked in.
  pb::SetQuotaRequest::descriptor();
  pb::ListSnapshotsRequest::descriptor();
  pb::TakeTurnRequest::descriptor();
  pb::DiffRequest::descriptor();
  pb::SetPolicyRequest::descriptor();
  pb::HoldKeyRequest::descriptor();
  pb::ListExportsRequest::descriptor();
  pb::ListChunksRequest::descriptor();
  pb::AddClientRequest::descriptor();
  std::vector<const MethodDescriptor*> methods;
  const Path folder = Path(__FILE__).parent_path() / "../../../proto";
  for (const Path source : std::filesystem::directory_iterator(folder)) {
    // evenfs only calls etcd's.
    if (source.extension() != ".proto" || source.stem() == "etcd") continue;
    const auto* file = pb::ShardId::descriptor()->file()->pool()->FindFileByName(
        "proto/" + source.filename().string());
    if (file == nullptr) throw std::runtime_error(source.string() + " is not linked in");
    for (int service = 0; service < file->service_count(); ++service) {
      for (int method = 0; method < file->service(service)->method_count(); ++method)
        methods.push_back(file->service(service)->method(method));
    }
  }
  return methods;
}

// Said apart from the rules in proto/, so that opening a method takes a change in both.
bool MayCall(pb::Role role, const MethodDescriptor& method) {
  const std::string& service = method.service()->name();
  const auto is_among = [&](const Words& names) {
    return std::ranges::count(names, method.name());
  };
  const bool reads =
      is_among({"DescribeVolume", "OpenSession",    "RenewSession", "AwaitRing",   "GetAttributes",
                "ListDirectory",  "GetRecipes",     "Seek",         "GetQuota",    "FindPaths",
                "ListSnapshots",  "AwaitCopy",      "ReadRanges",   "ReadGranted", "ListBusyUnits",
                "GetGuards",      "Diff",           "ListVersions", "FindNames",   "ListPolicies",
                "GetOwnStatus",   "ListExports",    "ExportBlocks", "ListChunks",  "DescribeChunks",
                "FindAffected",   "EndVerification"});
  if (role == pb::ROLE_READER) return reads;
  if (role == pb::ROLE_MOUNT)
    return reads || is_among({"ReserveInodes", "FindChunks", "FindBases", "PlaceChunks", "Commit",
                              "PutShard", "CreateSnapshot", "TakeTurn", "MarkBackup",
                              "FindUnreadable", "HasUnreadable"});
  if (role == pb::ROLE_NODE)
    return is_among({"Join", "Heartbeat", "GetClearance", "ListNodes", "PutShard", "ReadRanges"});
  if (role == pb::ROLE_SERVER)
    return service == "OrderService" || is_among({"PutShard", "GetCheckpoint"});
  return service == "OrderService" ? is_among({"DescribeDisk", "ListShards"})
                                   : !is_among({"ReadGranted"});
}

std::unique_ptr<Message> NewMessage(const google::protobuf::Descriptor* type) {
  auto& factory = *google::protobuf::MessageFactory::generated_factory();
  return std::unique_ptr<Message>(factory.GetPrototype(type)->New());
}

grpc::Status Send(const Connection& connection, const MethodDescriptor& method,
                  const Message& request,
                  grpc_compression_algorithm compression = GRPC_COMPRESS_NONE) {
  grpc::ClientContext context;
  rpc::AddProgramHeaders(context);
  context.set_compression_algorithm(compression);
  rpc::BlockingStream stream(connection, rpc::PathOf(method), context);
  stream.WriteLast(request);
  const auto response = NewMessage(method.output_type());
  const bool answered = stream.Read(*response);
  if (answered) context.TryCancel();
  const grpc::Status status = stream.Finish();
  return answered ? grpc::Status::OK : status;
}

TEST(EveryMethod, SaysWhyItIsSafeToRepeat) {
  for (const MethodDescriptor* method : EveryMethod())
    EXPECT_NE(method->options().GetExtension(pb::repeat), pb::REPEAT_UNSPECIFIED) << method->name();
}

class EveryCall : public testing::Test {
 protected:
  struct Link {
    Connection server;
    Connection node;
  };

  Link Dial(const rpc::SharedCredentials& credentials) const {
    const auto dial = [&](const std::string& address, pb::Role peer) {
      return rpc::Channel({Must(rpc::Address::Parse(address))}, credentials, peer).Connection();
    };
    return {dial(cluster_.address(), pb::ROLE_SERVER), dial(node_, pb::ROLE_NODE)};
  }

  Link DialWith(const Key& secret) const {
    return Dial(std::make_shared<rpc::Credentials>(Token{admin_->pin, secret}));
  }

  Link DialAs(pb::Role role) {
    if (role == pb::ROLE_ADMIN) return Dial(admin_);
    if (role == pb::ROLE_SERVER) {
      const pb::ServerSecrets secrets = Must(server::ReadSecrets(cluster_.server().directory()));
      return DialWith(Must(Key::From(secrets.master_key())).Derive("server"));
    }
    const Words flags = {"--role", role == pb::ROLE_NODE ? "node" : "mount"};
    return Dial(CredentialsIn(
        cluster_.MakeToken(role == pb::ROLE_READER ? flags + Words{"--read-only"} : flags)));
  }

  static grpc::Status Try(const Link& link, const MethodDescriptor& method,
                          const Message* request = nullptr) {
    const bool on_node = method.file() == pb::ShardId::descriptor()->file();
    return Send(on_node ? link.node : link.server, method,
                request == nullptr ? *NewMessage(method.input_type()) : *request);
  }

  static void ExpectAllRefused(const Link& link, grpc::StatusCode code, const std::string& text) {
    ASSERT_GE(EveryMethod().size(), 38);
    for (const MethodDescriptor* method : EveryMethod()) {
      const grpc::Status status = Try(link, *method);
      EXPECT_EQ(status.error_code(), code) << method->name() << ": " << status.error_message();
      EXPECT_THAT(status.error_message(), HasSubstr(text)) << method->name();
    }
  }

  Cluster cluster_{{.nodes = 3, .volume_flags = {"--code", "2+1"}, .tls = true}};
  const rpc::SharedCredentials admin_ = CredentialsIn(cluster_.admin_token());
  const std::string node_ = cluster_.NodeStatus(0).record().description().address();
  const std::vector<pb::Role> roles_ = {pb::ROLE_ADMIN, pb::ROLE_NODE, pb::ROLE_MOUNT,
                                        pb::ROLE_READER, pb::ROLE_SERVER};
};

TEST_F(EveryCall, IsRefusedWithoutTls) { ExpectAllRefused(Dial(nullptr), grpc::UNAVAILABLE, ""); }

TEST_F(EveryCall, IsRefusedOverTlsWithoutAToken) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  const auto dial = [&](const std::string& address) {
    // gRPC takes these over, so they serve one channel.
    grpc::experimental::TlsChannelCredentialsOptions options;
    options.set_verify_server_certs(false);
    options.set_check_call_host(false);
    options.set_certificate_verifier(
        std::make_shared<grpc::experimental::NoOpCertificateVerifier>());
    return grpc::CreateCustomChannel(address, TlsCredentials(options), arguments);
  };
  ExpectAllRefused({dial(cluster_.address()), dial(node_)}, grpc::UNAVAILABLE, "");
}

TEST_F(EveryCall, IsRefusedWithARevokedTokenEvenOnAnOpenConnection) {
  for (const std::string role : {"admin", "node", "mount"}) {
    const Link link = Dial(CredentialsIn(cluster_.MakeToken({"--role", role, "--name", role})));
    for (const Connection& each : {link.server, link.node})
      ASSERT_TRUE(each->WaitForConnected(gpr_inf_future(GPR_CLOCK_REALTIME)));
    cluster_.Ask({"token", "revoke", role});
    ExpectAllRefused(link, grpc::UNAUTHENTICATED, "has been revoked");
  }
}

TEST_F(EveryCall, IsRefusedWithAnotherVolumesToken) {
  const Cluster other({.nodes = 0, .tls = true});
  ExpectAllRefused(Dial(CredentialsIn(other.admin_token())), grpc::UNAVAILABLE, "another volume");
  // A caller need not mind the pin.
  ExpectAllRefused(DialWith(Must(Token::Parse(ReadFile(other.admin_token()))).secret),
                   grpc::UNAUTHENTICATED, "is not this volume's");
}

TEST_F(EveryCall, IsRefusedToEachWrongRoleAndToNoOther) {
  for (const pb::Role role : roles_) {
    const Link link = DialAs(role);
    for (const MethodDescriptor* method : EveryMethod()) {
      const grpc::Status status = Try(link, *method);
      SCOPED_TRACE(pb::Role_Name(role) + " " + method->name() + ": " + status.error_message());
      EXPECT_NE(status.error_code(), grpc::UNIMPLEMENTED);
      EXPECT_NE(status.error_code(), grpc::UNAUTHENTICATED);
      EXPECT_EQ(status.error_code() == grpc::PERMISSION_DENIED &&
                    status.error_message().starts_with("this token's role is"),
                !MayCall(role, *method));
    }
  }
}

TEST_F(EveryCall, IsRefusedPastItsSize) {
  std::map<pb::Role, Link> links;
  for (const pb::Role role : roles_) links[role] = DialAs(role);
  for (const MethodDescriptor* method : EveryMethod()) {
    const auto request = NewMessage(method->input_type());
    request->GetReflection()
        ->MutableUnknownFields(request.get())
        ->AddLengthDelimited(999)
        ->resize(rpc::MaxBytes(*method));
    const pb::Role role =
        *std::ranges::find_if(roles_, [&](pb::Role each) { return MayCall(each, *method); });
    EXPECT_THAT(Try(links[role], *method, request.get()).error_message(),
                testing::AnyOf(HasSubstr(" may have "), HasSubstr("larger than max")))
        << method->name();
  }
}

TEST_F(EveryCall, IsRefusedIfItIsCompressed) {
  pb::RevokeTokenRequest request;
  request.set_token(std::string(1000, 'x'));
  const MethodDescriptor& method = rpc::MethodOf(*request.GetDescriptor());
  for (const auto compression : {GRPC_COMPRESS_DEFLATE, GRPC_COMPRESS_GZIP}) {
    EXPECT_THAT(Send(Dial(admin_).server, method, request, compression).error_message(),
                HasSubstr("is disabled"));
  }
}

TEST_F(EveryCall, OnlyTheServerTellsANodeHowFarTheVolumeHasGot) {
  pb::PutShardRequest request;
  request.mutable_header()->set_volume(cluster_.Status().volume().id());
  request.mutable_options()->mutable_log_position()->set_epoch(0xffff);
  const MethodDescriptor& method = rpc::MethodOf(*request.GetDescriptor());
  for (const pb::Role role : {pb::ROLE_ADMIN, pb::ROLE_NODE, pb::ROLE_MOUNT})
    EXPECT_EQ(Try(DialAs(role), method, &request).error_code(), grpc::PERMISSION_DENIED);
}

}  // namespace
}  // namespace evenfs::test
