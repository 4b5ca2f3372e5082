// The two ends of one streaming call, over gRPC's asynchronous interface. Only for rpc.cc.
#pragma once

#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/generic/generic_stub.h>

#include <deque>

#include "proto/rpc/first_call.h"
#include "proto/rpc/rpc.h"

namespace redoubt {

// The tag of every operation. It is deleted after it ran, or in place of running.
using Completion = std::function<void(bool ok)>;

// What both ends share: gRPC allows one read and one write at a time. Operations under way keep the
// state alive.
class RpcCall::State : public std::enable_shared_from_this<State> {
 public:
  virtual ~State() = default;

  void Read(OnMessage on_message, OnEnd on_end) {
    on_message_ = std::move(on_message);
    on_end_ = std::move(on_end);
    if (started_) ReadNext();
  }

  bool Write(std::string_view bytes) {
    if (broken_ || finish_ || queue_.size() >= kMaxQueuedMessages ||
        queued_bytes_ + bytes.size() > kMaxQueuedBytes) {
      return false;
    }
    const grpc::Slice slice(bytes.data(), bytes.size());
    queue_.emplace_back(&slice, 1);
    queued_bytes_ += bytes.size();
    WriteNext();
    return true;
  }

  void Finish(RpcStatus status) {
    if (finish_) return;
    finish_ = std::move(status);
    WriteNext();
  }

  void Abandon() {
    on_message_ = nullptr;
    on_end_ = nullptr;
    Cancel();
  }

  void OnStarted() {
    started_ = true;
    if (on_message_) ReadNext();
    WriteNext();
  }

 protected:
  virtual void StartRead(grpc::ByteBuffer* into, void* tag) = 0;
  virtual void StartWrite(const grpc::ByteBuffer& message, void* tag) = 0;
  virtual void StartFinish(const RpcStatus& status, void* tag) = 0;
  virtual void OnInputEnded() = 0;
  virtual void Cancel() = 0;

  void* Then(Completion next) {
    return new Completion(
        [self = shared_from_this(), next = std::move(next)](bool ok) { next(ok); });
  }
  void End(const RpcStatus& status) {
    if (on_end_) std::exchange(on_end_, nullptr)(status);
  }
  bool finishing() const { return finish_.has_value(); }
  void StopWriting() { broken_ = true; }

 private:
  static std::string Flatten(const grpc::ByteBuffer& buffer) {
    grpc::Slice slice;
    if (!buffer.DumpToSingleSlice(&slice).ok()) return {};
    return {slice.begin(), slice.end()};
  }

  void ReadNext() {
    StartRead(&incoming_, Then([this](bool ok) {
      if (!ok) return OnInputEnded();
      // A copy, as it may abandon the call.
      if (const OnMessage on_message = on_message_) on_message(Flatten(incoming_));
      if (on_message_) ReadNext();
    }));
  }

  void WriteNext() {
    if (!started_ || writing_ || broken_) return;
    if (!queue_.empty()) {
      writing_ = true;
      StartWrite(queue_.front(), Then([this](bool ok) {
                   writing_ = false;
                   broken_ |= !ok;
                   queued_bytes_ -= queue_.front().Length();
                   queue_.pop_front();
                   WriteNext();
                 }));
    } else if (finish_) {
      writing_ = true;
      StartFinish(*finish_, Then([](bool) {}));
    }
  }

  OnMessage on_message_;
  OnEnd on_end_;
  grpc::ByteBuffer incoming_;
  std::deque<grpc::ByteBuffer> queue_;
  size_t queued_bytes_ = 0;
  std::optional<RpcStatus> finish_;
  bool started_ = false;
  bool writing_ = false;
  bool broken_ = false;
};

class OutgoingCall final : public RpcCall::State {
 public:
  void Start(std::shared_ptr<grpc::Channel> channel, std::string_view method, const Login& login,
             grpc::CompletionQueue& queue) {
    grpc::GenericStub stub(std::move(channel));
    if (!login.user.empty()) context_.AddMetadata(kUserKey, login.user);
    if (!login.password.empty()) context_.AddMetadata(kPasswordKey, login.password);
    stream_ = stub.PrepareCall(&context_, std::string(method), &queue);
    stream_->StartCall(Then([this](bool ok) { ok ? OnStarted() : OnInputEnded(); }));
  }

 private:
  void StartRead(grpc::ByteBuffer* into, void* tag) override { stream_->Read(into, tag); }
  void StartWrite(const grpc::ByteBuffer& message, void* tag) override {
    stream_->Write(message, tag);
  }
  void StartFinish(const RpcStatus& /*status*/, void* tag) override { stream_->WritesDone(tag); }
  void OnInputEnded() override {
    StopWriting();
    stream_->Finish(&status_, Then([this](bool) {
      End({status_.error_code(), status_.error_message()});
    }));
  }
  void Cancel() override { context_.TryCancel(); }

  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream_;
  grpc::Status status_;
};

class IncomingCall final : public RpcCall::State {
 public:
  explicit IncomingCall(std::shared_ptr<void> census) : census_(std::move(census)) {}

  grpc::GenericServerContext& context() { return context_; }
  grpc::GenericServerAsyncReaderWriter& stream() { return stream_; }

 private:
  void StartRead(grpc::ByteBuffer* into, void* tag) override { stream_.Read(into, tag); }
  void StartWrite(const grpc::ByteBuffer& message, void* tag) override {
    stream_.Write(message, tag);
  }
  void StartFinish(const RpcStatus& status, void* tag) override {
    stream_.Finish({static_cast<grpc::StatusCode>(status.code), status.message}, tag);
  }
  void OnInputEnded() override { End({}); }
  void Cancel() override {
    if (!finishing()) context_.TryCancel();
  }

  std::shared_ptr<void> census_;
  grpc::GenericServerContext context_;
  grpc::GenericServerAsyncReaderWriter stream_{&context_};
};

}  // namespace redoubt
