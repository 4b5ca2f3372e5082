#include "tests/unit/node/test_node.h"

#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>
#include <random>
#include <thread>

#include "common/log.h"
#include "common/net/reactor.h"
#include "common/text.h"
#include "node/engine/config/config.h"
#include "node/node.h"

namespace redoubt {
namespace {

// Threads and child processes work in real time. This is how long a test waits for them before it
// fails; a test that passes never waits that long.
constexpr Seconds kGiveUpAfter{20};

std::vector<std::string> WordsOf(std::string_view line) { return SplitWords(line).value(); }

void Require(const Status& status) {
  if (!status.ok()) throw std::runtime_error(std::string(status.message()));
}

}  // namespace

TestRequest::TestRequest(const std::string& line) : words(WordsOf(line)) {}

RespValue TestClient::Run(const TestRequest& request) {
  Send(request);
  return Read();
}

void TestClient::Send(const TestRequest& request) {
  std::string bytes = fmt::format("*{}\r\n", request.words.size());
  for (const std::string& word : request.words)
    bytes += fmt::format("${}\r\n{}\r\n", word.size(), word);
  SendBytes(bytes);
}

void TestClient::SendBytes(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN) return;
    if (sent > 0) bytes.remove_prefix(sent);
    test_->Settle();
  }
}

// A reply that is larger than the socket's buffer comes in several turns.
void TestClient::Receive() {
  for (bool more = true; more && !ended_;) {
    test_->Settle();
    more = false;
    char buffer[64 << 10];
    ssize_t count = 0;
    while ((count = recv(socket_.get(), buffer, sizeof buffer, 0)) > 0) {
      input_.append(buffer, count);
      more = true;
    }
    ended_ = count == 0 || errno != EAGAIN;
  }
}

RespValue TestClient::Read() {
  const std::string bytes = ReadBytes();
  std::string_view rest = bytes;
  return std::move(**ParseReply(rest));
}

std::string TestClient::ReadBytes() {
  for (const MonoTime end = MonoClock::now() + kGiveUpAfter; MonoClock::now() < end; Receive()) {
    std::string_view rest = input_;
    Result<std::optional<RespValue>> reply = ParseReply(rest);
    Require(reply.status());
    if (reply->has_value()) {
      std::string bytes = input_.substr(0, input_.size() - rest.size());
      input_.erase(0, bytes.size());
      return bytes;
    }
    if (ended_) break;
  }
  ADD_FAILURE() << (ended_ ? "the node closed the connection" : "no reply came");
  return "-no reply\r\n";
}

bool TestClient::HasReply() {
  Receive();
  return !input_.empty();
}

std::string TestClient::TakeBytes() {
  Receive();
  return std::exchange(input_, {});
}

bool TestClient::IsClosed() {
  Receive();
  return ended_;
}

const FakeClock& TestClient::clock() const { return test_->clock(); }

void TestClient::Close() {
  socket_ = Fd();
  ended_ = true;
  test_->Settle();
}

TestNode::TestNode(NodeTest& test, const std::string& name,
                   const std::vector<std::string>& arguments)
    : test_(test), socket_path_(name + ".sock") {
  const std::vector<std::string> own = WordsOf(fmt::format(
      "redoubt-node --port 0 --control-port 0 --bind 127.0.0.1 --unixsocket {0}.sock --save \"\" "
      "--dbfilename {0}.rdb --appenddirname {0}-aof --enable-debug-command yes",
      name));
  std::vector<const char*> argv;
  for (const auto* words : {&own, &arguments}) {
    for (const std::string& word : *words) argv.push_back(word.c_str());
  }
  auto config = Config::Load(static_cast<int>(argv.size()), argv.data());
  Require(config.status());
  config_ = *std::move(config);
  // With epoll, input is there as soon as a client has sent it, so settling needs no waiting.
  auto reactor = Reactor::Create("epoll", test.clock());
  Require(reactor.status());
  reactor_ = *std::move(reactor);
  node_ = std::make_unique<Node>(*reactor_, *config_);
  Require(node_->Start());
}

TestNode::~TestNode() = default;

TestClient TestNode::Connect() {
  Fd socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  socket_path_.copy(address.sun_path, sizeof address.sun_path - 1);
  if (connect(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
    Require(ErrnoError("cannot connect to the node"));
  test_.Settle();
  return {test_, std::move(socket)};
}

TestClient& TestNode::client() {
  if (client_ == nullptr) client_ = std::make_unique<TestClient>(Connect());
  return *client_;
}

std::string TestNode::Info(std::string_view field) {
  const std::string text = Run("INFO everything").text;
  const std::string label = fmt::format("\n{}:", field);
  const size_t at = text.find(label);
  if (at == std::string::npos) return "";
  const size_t start = at + label.size();
  return text.substr(start, text.find('\r', start) - start);
}

int TestNode::Port() {
  // Other programs on the machine take ports too, so the first free one is not known beforehand.
  std::random_device random;
  for (int tries = 0; port_ == 0; ++tries) {
    const int port = 20'000 + static_cast<int>(random() % 10'000);
    const Status opened = config_->Set("port", std::to_string(port));
    if (opened.ok()) port_ = port;
    if (tries == 100) Require(opened);
  }
  return port_;
}

NodeTest::NodeTest()
    : previous_directory_(std::filesystem::current_path()),
      directory_(testing::TempDir() + "redoubt-XXXXXX") {
  log::SetLevel(std::getenv("REDOUBT_TEST_LOG") != nullptr ? log::Level::kVerbose
                                                           : log::Level::kNothing);
  REDOUBT_CHECK(mkdtemp(directory_.data()) != nullptr);
  std::filesystem::current_path(directory_);
}

NodeTest::~NodeTest() {
  nodes_.clear();
  std::error_code ignored;
  std::filesystem::current_path(previous_directory_, ignored);
  std::filesystem::remove_all(directory_, ignored);
}

TestNode& NodeTest::StartNode(std::string_view arguments) {
  const std::string name = fmt::format("node{}", nodes_.size());
  return *nodes_.emplace_back(std::make_unique<TestNode>(*this, name, WordsOf(arguments)));
}

void NodeTest::Settle() {
  // What one node sends gives another work, so all run again until a round moves no byte.
  for (bool moved = true; moved;) {
    moved = false;
    for (const auto& node : nodes_) {
      const uint64_t before = node->reactor_->traffic().bytes_out;
      node->reactor_->RunUntilIdle();
      moved |= nodes_.size() > 1 && node->reactor_->traffic().bytes_out != before;
    }
  }
}

void NodeTest::Advance(Duration time) {
  clock_.Advance(time);
  // The dispatcher reuses its reading of the clock for 50 real microseconds.
  std::this_thread::sleep_for(std::chrono::microseconds(100));
  Settle();
}

bool NodeTest::AdvanceUntil(const std::function<bool()>& condition) {
  const MonoTime end = MonoClock::now() + kGiveUpAfter;
  while (!condition()) {
    if (MonoClock::now() > end) return false;
    std::this_thread::sleep_for(Millis(1));
    Advance(Millis(5));
  }
  return true;
}

}  // namespace redoubt
