// Each request runs once and gets the reply of that run, or else the session ends and says why.
#include <fmt/format.h>

#include "tests/unit/node/sessions/test_session.h"

namespace redoubt {
namespace {

using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;
using ExactlyOnce = SessionTest;

TEST_F(ExactlyOnce, RepliesThatWereLostComeFromTheReceipts) {
  TestSession session(master_);
  session.Register();
  session.Send({"GET k", "INCR k", "GET k"});
  session.Send({"INCR k"});
  session.Send({"GET k"});
  FailOver();
  replica_.Run("INCRBY k 10");
  session.MoveTo(replica_);
  EXPECT_EQ(session.Replies(), R"(nil 1 "1" 2 "12")");
  EXPECT_THAT(session.Run("INCR k"), IsInteger(13));
  EXPECT_EQ(replica_.Info("sessions_resumed"), "1");
}

TEST_F(ExactlyOnce, AWriteThatNeverReachedTheSuccessorRunsThere) {
  TestSession session(master_);
  session.Register();
  FailOver();
  session.Send({"INCR k"});
  session.MoveTo(replica_);
  EXPECT_EQ(session.Replies(), "1");
}

TEST_F(ExactlyOnce, ABrokenConnectionToTheSameMasterIsMended) {
  TestNode& alone = StartNode();
  TestClient listener = alone.Connect();
  listener.Run("SUBSCRIBE news");
  TestSession session(alone);
  session.Register();
  session.Send({"INCR k", "EVAL \"return redis.call('PUBLISH', 'news', 'once')\" 0"});
  session.MoveTo(alone);
  EXPECT_EQ(session.Replies(), "1 1");
  EXPECT_THAT(listener.Read(), Is(R"(["message", "news", "once"])"));
  EXPECT_FALSE(listener.HasReply());
}

TEST_F(ExactlyOnce, TransactionsAndScriptsAreNotRepeated) {
  TestSession session(master_);
  session.Register();
  session.Send({"MULTI", "INCR k", "INCR k", "EXEC", "EVAL \"return redis.call('INCR', 'k')\" 0"});
  FailOver();
  session.MoveTo(replica_);
  EXPECT_EQ(session.Replies(), "+OK +QUEUED +QUEUED [1, 2] 3");
  EXPECT_THAT(replica_.Run("GET k"), IsBulk("3"));
}

TEST_F(ExactlyOnce, AJobThatAWokenPopTookIsDelivered) {
  TestSession worker(master_);
  worker.Send({"BRPOP jobs 0"});
  worker.Receive();
  const std::string job(300'000, 'j');
  master_.Run({"RPUSH", "jobs", "next", job});
  FailOver();
  worker.MoveTo(replica_);
  EXPECT_EQ(worker.Replies(), fmt::format(R"(["jobs", "{}"])", job));
  EXPECT_THAT(replica_.Run("LLEN jobs"), IsInteger(1));
  worker.Run("PING");
  EXPECT_EQ(replica_.Info("sessions_reply_bytes"), "0");
}

TEST_F(ExactlyOnce, AWaiterIsServedInTheMiddleOfAnotherSessionsPipeline) {
  TestSession worker(master_);
  TestSession producer(master_);
  producer.Register();
  worker.Send({"BRPOP jobs 0"});
  worker.Receive();
  producer.Send({"RPUSH jobs a", "RPUSH jobs b", "LLEN jobs"});
  FailOver();
  worker.MoveTo(replica_);
  producer.MoveTo(replica_);
  EXPECT_EQ(worker.Replies(), R"(["jobs", "a"])");
  EXPECT_EQ(producer.Replies(), "1 1 1");
}

TEST_F(ExactlyOnce, RequestsWithoutRepliesAreCounted) {
  TestSession session(master_);
  session.Register();
  session.SendBytes("\r\nCLIENT REPLY SKIP\r\nINCR k\r\nCLIENT REPLY OFF\r\nINCR k\r\n");
  FailOver();
  session.MoveTo(replica_);
  session.Send({"INCR k", "CLIENT REPLY ON", "GET k"});
  EXPECT_EQ(session.Replies(), R"(+OK "3")");
}

TEST_F(ExactlyOnce, AnAcknowledgedWriteThatWasLostEndsTheSession) {
  TestSession session(master_);
  session.Register();
  FailOver();
  EXPECT_THAT(session.Run("INCR k"), IsInteger(1));
  session.MoveTo(replica_);
  EXPECT_THAT(session.refusal(), StartsWith("SESSIONLOST"));
  EXPECT_EQ(replica_.Info("sessions_ended"), "1");
}

TEST_F(ExactlyOnce, AForgottenSessionNeverRepeatsAWrite) {
  TestSession session(master_);
  session.Run("DEL nothing");
  session.Send({"GET k", "INCR k"});
  session.connection().Close();
  Advance(Seconds(301));
  ASSERT_EQ(master_.Info("sessions_registered"), "0");
  session.MoveTo(master_);
  EXPECT_EQ(session.Replies(), "");
  EXPECT_THAT(session.refusal(), HasSubstr("may have run"));
  EXPECT_THAT(master_.Run("GET k"), IsBulk("1"));
}

TEST_F(ExactlyOnce, AReaderCostsTheStreamNothingAndMovesAnywhere) {
  const std::string offset = master_.Info("master_repl_offset");
  TestSession session(master_);
  session.Run("GET k");
  EXPECT_EQ(master_.Info("master_repl_offset"), offset);
  session.Send({"INCR k"});
  EXPECT_THAT(master_.Run("GET k"), IsNil());
  session.MoveTo(StartNode());
  EXPECT_EQ(session.Replies(), "1");
}

TEST_F(ExactlyOnce, AWriteWaitsWhileTooManyRepliesAreUnconfirmed) {
  master_.Run({"SET", "large", std::string(40'000, 'x')});
  TestSession session(master_);
  session.Register();
  session.Send({"GET large", "INCR k", "GET large", "INCR k"});
  EXPECT_THAT(master_.Run("GET k"), IsBulk("1"));
  session.Receive();
  EXPECT_THAT(master_.Run("GET k"), IsBulk("2"));
}

TEST_F(ExactlyOnce, ALaterGenerationReplacesTheConnectionAndAnEarlierOneIsRefused) {
  TestSession session(master_);
  ByteBuffer earlier;
  ByteBuffer later;
  session.protocol().WriteAttach(earlier, "127.0.0.1:1", 0);
  session.protocol().WriteAttach(later, "127.0.0.1:1", 0);
  TestClient winner = master_.Connect();
  winner.SendBytes(later.view());
  EXPECT_TRUE(session.connection().IsClosed());
  TestClient loser = master_.Connect();
  loser.SendBytes(earlier.view());
  EXPECT_THAT(loser.TakeBytes(), HasSubstr("-ERR The session has attached with a later"));
  EXPECT_FALSE(winner.IsClosed());
}

TEST_F(ExactlyOnce, ADemotedMasterDetachesItsSessionsWithoutAnError) {
  TestSession session(master_);
  session.Send({"BRPOP jobs 0"});
  session.Receive();
  FailOver();
  Follow(master_, replica_);
  EXPECT_EQ(session.Replies(), "");
  EXPECT_TRUE(session.connection().IsClosed());
  session.MoveTo(master_);
  EXPECT_THAT(session.refusal(), StartsWith("TRYAGAIN"));
  session.MoveTo(replica_);
  replica_.Run("RPUSH jobs a");
  EXPECT_EQ(session.Replies(), R"(["jobs", "a"])");
}

TEST_F(ExactlyOnce, APausedMastersStreamStandsStill) {
  TestSession finished(master_);
  finished.Register();
  master_.Run("CLIENT PAUSE 100000 WRITE");
  const std::string offset = master_.Info("master_repl_offset");
  finished.End();
  TestSession session(master_);
  session.Send({"SCRIPT LOAD 'return 1'", "INCR k"});
  Advance(Seconds(1));
  EXPECT_EQ(session.Replies(), "");
  EXPECT_EQ(master_.Info("master_repl_offset"), offset);
  master_.Run("CLIENT UNPAUSE");
  EXPECT_THAT(session.Replies(), testing::EndsWith(" 1"));
}

TEST_F(ExactlyOnce, AFullSyncBringsTheReceipts) {
  TestSession session(master_);
  session.Register();
  session.Send({"INCR k"});
  TestNode& late = StartNode();
  Follow(late, master_);
  late.Run("REPLICAOF NO ONE");
  session.MoveTo(late);
  EXPECT_EQ(session.Replies(), "1");
}

TEST_F(ExactlyOnce, AReplicasAofHoldsTheReceiptsInBothFormats) {
  const auto rewritten = [this] {
    return replica_.Info("aof_rewrite_in_progress") == "0" &&
           replica_.Info("aof_rewrite_scheduled") == "0";
  };
  for (const std::string_view preamble : {"yes", "no"}) {
    Follow(replica_, master_);
    TestSession in_base(master_);
    TestSession in_tail(master_);
    in_base.Register();
    in_tail.Register();
    master_.Run("DEL k");
    in_base.Send({"INCR k"});
    AwaitReplica(replica_, master_);
    replica_.Run("CONFIG SET appendonly no");
    replica_.Run({"CONFIG", "SET", "aof-use-rdb-preamble", preamble, "appendonly", "yes"});
    ASSERT_TRUE(AdvanceUntil(rewritten));
    in_tail.Send({"INCR k"});
    FailOver();
    ASSERT_THAT(replica_.Run("DEBUG LOADAOF"), IsOk());
    in_base.MoveTo(replica_);
    in_tail.MoveTo(replica_);
    EXPECT_EQ(in_base.Replies(), "1");
    EXPECT_EQ(in_tail.Replies(), "2");
  }
}

class SessionStream : public SessionTest {
 protected:
  // What a replica is sent while `act` runs.
  std::string StreamOf(const std::function<void()>& act) {
    TestClient tap = master_.Connect();
    const int64_t next = std::stoll(master_.Info("master_repl_offset")) + 1;
    tap.Send(fmt::format("PSYNC {} {}", master_.Info("master_replid"), next));
    EXPECT_THAT(tap.TakeBytes(), StartsWith("+CONTINUE"));
    act();
    return tap.TakeBytes();
  }
};

TEST_F(SessionStream, OneTransactionHoldsAPipelinesWritesAndTheirReceipt) {
  TestSession session(master_);
  session.Register();
  const std::string stream = StreamOf([&] { session.Send({"INCR a", "GET a", "INCR b"}); });
  std::string names;
  for (std::string_view rest = stream; !rest.empty();)
    names += (**ParseReply(rest)).elements[0].text + " ";
  EXPECT_EQ(names, "MULTI INCR INCR PING EXEC ");
}

TEST_F(SessionStream, ItHoldsNoTokenPasswordOrAdminReply) {
  master_.Run("ACL SETUSER app on >hunter2 ~* +@all");
  master_.Run("CONFIG SET masterauth swordfish");
  TestSession session(master_);
  const std::string stream = StreamOf([&] {
    session.Register();
    session.Send({"AUTH app hunter2", "INCR k", "CONFIG GET masterauth", "INCR k", "MULTI",
                  "CONFIG GET masterauth", "INCR k", "EXEC"});
    EXPECT_THAT(session.Replies(), testing::EndsWith(R"([["masterauth", "swordfish"], 3])"));
  });
  EXPECT_THAT(stream, HasSubstr("INCR"));
  for (const std::string& secret : {session.token(), {"hunter2"}, {"swordfish"}})
    EXPECT_THAT(stream, Not(HasSubstr(secret)));
}

TEST_F(SessionStream, AReplicaHidesReceipts) {
  replica_.Run("CONFIG SET slowlog-log-slower-than 0");
  TestClient monitor = replica_.Connect();
  monitor.Run("MONITOR");
  TestSession session(master_);
  session.Register();
  AwaitReplica(replica_, master_);
  EXPECT_THAT(monitor.TakeBytes(),
              testing::AllOf(HasSubstr("\"SET\""), Not(HasSubstr("redoubt-sessions"))));
  EXPECT_THAT(Show(replica_.Run("SLOWLOG GET -1")),
              testing::AllOf(HasSubstr("SET"), Not(HasSubstr("redoubt-sessions"))));
}

using SessionBounds = SessionTest;

TEST_F(SessionBounds, OnlyADetachedSessionExpiresAndAPromotionRestartsItsTime) {
  TestSession idle(master_);
  TestSession away(master_);
  idle.Register();
  away.Register();
  away.connection().Close();
  Advance(Seconds(299));
  FailOver();
  Advance(Seconds(2));
  EXPECT_EQ(master_.Info("sessions_registered"), "1");
  Advance(Seconds(200));
  away.MoveTo(replica_);
  EXPECT_THAT(away.Run("INCR k"), IsInteger(1));
  Advance(Seconds(200));
  EXPECT_EQ(replica_.Info("sessions_registered"), "1");
}

TEST_F(SessionBounds, ASessionThatEndsLeavesTheTableOfEveryNode) {
  TestSession ended(master_);
  TestSession blocked(master_);
  TestSession quit(master_);
  for (TestSession* session : {&ended, &blocked, &quit}) session->Register();
  AwaitReplica(replica_, master_);
  EXPECT_EQ(replica_.Info("sessions_registered"), "3");
  ended.End();
  blocked.Send({"BRPOP jobs 0"});
  blocked.End();
  EXPECT_THAT(quit.Run("QUIT"), IsOk());
  EXPECT_TRUE(quit.got_last_frame());
  Advance(Seconds(1));
  AwaitReplica(replica_, master_);
  EXPECT_EQ(replica_.Info("sessions_registered"), "0");
}

TEST_F(SessionBounds, AFullTableGivesUpADetachedSessionBeforeItRefusesANewOne) {
  master_.Run("CONFIG SET session-max-count 1");
  TestSession first(master_);
  TestSession second(master_);
  TestSession third(master_);
  first.Register();
  second.Register();
  EXPECT_THAT(second.refusal(), HasSubstr("session-max-count"));
  first.connection().Close();
  EXPECT_THAT(third.Run("INCR k"), IsInteger(1));
}

TEST_F(SessionBounds, TheSessionThatHoldsTheMostEndsIfMemoryStaysOverTheLimit) {
  master_.Run("CONFIG SET session-max-memory 10000");
  master_.Run({"SET", "large", std::string(20'000, 'x')});
  TestSession small(master_);
  TestSession large(master_);
  small.Register();
  large.Register();
  large.Send({"GETDEL large"});
  Advance(Seconds(1));
  EXPECT_EQ(master_.Info("sessions_registered"), "2");
  Advance(Seconds(11));
  large.MoveTo(master_);
  EXPECT_THAT(large.refusal(), HasSubstr("session-max-memory"));
  EXPECT_THAT(small.Run("INCR k"), IsInteger(1));
}

}  // namespace
}  // namespace redoubt
