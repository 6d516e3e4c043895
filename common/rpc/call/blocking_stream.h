#pragma once

#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include <memory>
#include <string>

namespace evenfs::rpc {

// The caller's side of a call to any method, with operations that block until they are done. It
// works for every kind of method, because on the wire each is a stream in both directions. It is
// for one thread, but another may cancel the call through its context.
class BlockingStream {
 public:
  using Message = google::protobuf::Message;

  // Starts the call. `context` must outlive the stream.
  BlockingStream(const std::shared_ptr<grpc::Channel>& channel, std::string path,
                 grpc::ClientContext& context);
  ~BlockingStream();

  // These return false once the call has ended. Finish then tells why.
  bool Write(const Message& request);
  bool WriteLast(const Message& request);
  bool Read(Message& response);
  // Waits for the call to end. No other operation may follow.
  grpc::Status Finish();

 private:
  bool AwaitOperation();

  const std::string path_;
  grpc::CompletionQueue queue_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<Message, Message>> stream_;
  bool started_ = false;
};

}  // namespace evenfs::rpc
