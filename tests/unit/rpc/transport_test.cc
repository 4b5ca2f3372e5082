#include "proto/rpc/transport.h"

#include <gtest/gtest.h>

#include "common/acl/users.h"
#include "common/random.h"

namespace redoubt {
namespace {

Status CheckPassword(const Caller& caller, std::string_view password, bool protected_mode) {
  AclUsers users;
  users.SetDefaultPassword(password);
  return CheckAccess(caller, users, protected_mode, "slaveof");
}

class TransportTest : public testing::Test {
 protected:
  struct Peer {
    std::unique_ptr<Transport> transport;
    v1::Address address;
    bool sentinel = false;
    std::string password;  // That it demands.
    std::string presents;
    std::vector<v1::Envelope> received;
    std::vector<SendFailure> failures;
  };

  Status Start(Peer& peer, const std::string& bind, int port) {
    peer.address = MakeAddress(bind, 1, port);
    TransportOptions options{
        .bind = {bind},
        .port = port,
        .admit = [&peer](
                     const Caller& caller,
                     const v1::Envelope&) { return CheckPassword(caller, peer.password, true); },
        .login =
            [&peer](const Send&) {
              return Login{"", peer.presents};
            },
        .on_envelope = [&peer](const v1::Envelope& envelope) { peer.received.push_back(envelope); },
        .on_failure = [&peer](const SendFailure& failure) { peer.failures.push_back(failure); }};
    REDOUBT_TRY_ASSIGN(peer.transport, Transport::Open(*reactor_, std::move(options)));
    return Ok();
  }

  // On some free port below the ephemeral range.
  bool Start(Peer& peer, const std::string& bind = "127.0.0.1") {
    for (int attempt = 0; attempt < 20; ++attempt) {
      if (Start(peer, bind, 23000 + static_cast<int>(ThreadRandom().Below(2000))).ok()) return true;
    }
    return false;
  }

  static void Tell(Peer& from, const v1::Address& to, uint64_t id = 0) {
    Send send;
    send.envelope.set_from_id(id);
    send.envelope.set_from_sentinel(from.sentinel);
    send.envelope.mutable_from()->set_control_port(from.address.control_port());
    *send.envelope.mutable_to() = to;
    from.transport->Send(send);
  }

  bool RunUntil(const std::function<bool()>& done) {
    const MonoTime deadline = MonoClock::now() + Seconds(30);
    while (!done()) {
      if (MonoClock::now() > deadline) return false;
      reactor_->RunOnce();
      usleep(1000);
    }
    return true;
  }

  std::unique_ptr<Reactor> reactor_ = *Reactor::Create("epoll");
  Peer sentinel_{.sentinel = true};
  Peer node_;
};

TEST_F(TransportTest, DeliversInOrderAndNamesTheSender) {
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  for (uint64_t id = 0; id < 50; ++id) Tell(sentinel_, node_.address, id);
  ASSERT_TRUE(RunUntil([&] { return node_.received.size() == 50; }));
  for (uint64_t id = 0; id < 50; ++id) EXPECT_EQ(node_.received[id].from_id(), id);
  EXPECT_EQ(node_.received[0].from().host(), "127.0.0.1");
}

TEST_F(TransportTest, ReachesAPeerByName) {
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  Tell(sentinel_, MakeAddress("localhost", 1, node_.address.control_port()));
  EXPECT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
}

TEST_F(TransportTest, SpeaksIpv6) {
  if (!Start(sentinel_, "::1") || !Start(node_, "::1")) GTEST_SKIP() << "no IPv6 loopback";
  Tell(sentinel_, node_.address);
  ASSERT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
  EXPECT_EQ(node_.received[0].from().host(), "::1");
}

TEST_F(TransportTest, RefusesAWrongPasswordAndAdmitsTheRightOne) {
  node_.password = std::string("any\0bytes \xff", 11);
  sentinel_.presents = "any";
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  Tell(sentinel_, node_.address);
  ASSERT_TRUE(RunUntil([&] { return !sentinel_.failures.empty(); }));
  EXPECT_TRUE(sentinel_.failures[0].refused);
  EXPECT_TRUE(node_.received.empty());

  sentinel_.presents = node_.password;
  Tell(sentinel_, node_.address);
  EXPECT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
}

TEST_F(TransportTest, NodeAnswersWithoutKnowingTheSentinelsPassword) {
  sentinel_.password = "secret";
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  Tell(sentinel_, node_.address);
  ASSERT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
  Tell(node_, node_.received[0].from());
  EXPECT_TRUE(RunUntil([&] { return !sentinel_.received.empty(); }));
}

TEST_F(TransportTest, ReportsADeadPeerAndReachesItsSuccessor) {
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  Tell(sentinel_, node_.address);
  ASSERT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
  node_.transport.reset();
  ASSERT_TRUE(RunUntil([&] { return !sentinel_.failures.empty(); }));
  EXPECT_FALSE(sentinel_.failures[0].refused);

  ASSERT_TRUE(Start(node_, "127.0.0.1", static_cast<int>(node_.address.control_port())).ok());
  Tell(sentinel_, node_.address, 7);
  EXPECT_TRUE(RunUntil([&] { return node_.received.back().from_id() == 7; }));
}

TEST_F(TransportTest, FindsAClosedPortWithNothingToSend) {
  ASSERT_TRUE(Start(sentinel_) && Start(node_));
  Tell(sentinel_, node_.address);
  ASSERT_TRUE(RunUntil([&] { return !node_.received.empty(); }));
  // Only the end of a stream that has lasted is followed up.
  const MonoTime lasted = MonoClock::now() + Millis(150);
  ASSERT_TRUE(RunUntil([&] { return MonoClock::now() > lasted; }));
  node_.transport.reset();
  EXPECT_TRUE(RunUntil(
      [&] { return !sentinel_.failures.empty() && sentinel_.failures.back().port_closed; }));
}

TEST_F(TransportTest, DoesNotShareItsPort) {
  ASSERT_TRUE(Start(node_));
  EXPECT_FALSE(Start(sentinel_, "127.0.0.1", static_cast<int>(node_.address.control_port())).ok());
}

TEST(CheckAccess, ProtectedModeAdmitsOnlyLoopbackUnlessThereIsAPassword) {
  EXPECT_TRUE(CheckPassword({.local = true}, "", true).ok());
  EXPECT_FALSE(CheckPassword({.local = false}, "", true).ok());
  EXPECT_TRUE(CheckPassword({.local = false}, "", false).ok());
  EXPECT_TRUE(CheckPassword({.login = {"default", "p"}}, "p", true).ok());
  EXPECT_FALSE(CheckPassword({.login = {"other", "p"}}, "p", true).ok());
  EXPECT_FALSE(CheckPassword({.local = true}, "p", true).ok());
}

}  // namespace
}  // namespace redoubt
