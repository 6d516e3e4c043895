#include "common/rpc/call/blocking_stream.h"

#include "common/base/status.h"
#include "common/rpc/settings.h"

namespace evenfs::rpc {

BlockingStream::BlockingStream(const std::shared_ptr<grpc::Channel>& channel, std::string path,
                               grpc::ClientContext& context)
    : path_(std::move(path)),
      stream_(grpc::TemplatedGenericStub<Message, Message>(channel).PrepareCall(&context, path_,
                                                                                &queue_)) {
  stream_->StartCall(this);
  started_ = AwaitOperation();
}

BlockingStream::~BlockingStream() { CloseQueue(queue_); }

bool BlockingStream::Write(const Message& request) {
  if (!started_) return false;
  stream_->Write(request, this);
  return AwaitOperation();
}

bool BlockingStream::WriteLast(const Message& request) {
  if (!started_) return false;
  stream_->WriteLast(request, {}, this);
  return AwaitOperation();
}

bool BlockingStream::Read(Message& response) {
  stream_->Read(&response, this);
  return AwaitOperation();
}

grpc::Status BlockingStream::Finish() {
  grpc::Status status;
  stream_->Finish(&status, this);
  AwaitOperation();
  return status;
}

bool BlockingStream::AwaitOperation() {
  void* tag = nullptr;
  bool succeeded = false;
  CHECK(queue_.Next(&tag, &succeeded));
  return succeeded;
}

}  // namespace evenfs::rpc
