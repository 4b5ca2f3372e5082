// What a connection finds when its session has moved to another master.
#include <fmt/format.h>

#include <set>

#include "tests/unit/node/sessions/test_session.h"

namespace redoubt {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

class Moving : public SessionTest {
 protected:
  void OnBoth(const TestRequest& request) {
    ASSERT_THAT(master_.Run(request), IsOk());
    ASSERT_THAT(replica_.Run(request), IsOk());
  }
  void Move(TestSession& session) {
    FailOver();
    session.MoveTo(replica_);
  }
};

TEST_F(Moving, LoginAndSettingsComeAlong) {
  OnBoth("ACL SETUSER app on >secret ~* +@all");
  TestSession session(master_, "10.1.2.3:4567");
  EXPECT_THAT(session.refusal(), StartsWith("DENIED"));
  OnBoth("CONFIG SET protected-mode no");
  session.MoveTo(master_);
  session.Send({"HELLO 3 AUTH app secret SETNAME worker", "SELECT 2", "CLIENT NO-EVICT ON",
                "CLIENT NO-TOUCH ON", "CLIENT SETINFO LIB-NAME lib", "CLIENT SETINFO LIB-VER 7"});
  session.Replies();
  const int64_t id = session.Run("CLIENT ID").integer;
  Move(session);
  EXPECT_EQ(session.Replies(), "");
  const std::string info = session.Run("CLIENT INFO").text;
  EXPECT_THAT(info, HasSubstr(fmt::format("id={} addr=10.1.2.3:4567 ", id)));
  for (const char* field :
       {"name=worker ", "eT ", "db=2 ", "user=app ", "resp=3 ", "lib-name=lib ", "lib-ver=7"})
    EXPECT_THAT(info, HasSubstr(field));
}

TEST_F(Moving, TheStateIsThatOfTheRequestWhereTheSessionResumes) {
  TestSession session(master_);
  session.Register();
  session.Send({"MULTI", "SELECT 3", "SET a 1", "EXEC"});
  FailOver();
  session.Send({"SET b 1", "RESET", "SET c 1", "SELECT 1"});
  session.MoveTo(replica_);
  EXPECT_EQ(session.Replies(), "+OK +QUEUED +QUEUED [+OK, +OK] +OK +RESET +OK +OK");
  EXPECT_THAT(replica_.Run("EXISTS c"), IsInteger(1));
  replica_.Run("SELECT 3");
  EXPECT_THAT(replica_.Run("EXISTS a b"), IsInteger(2));
}

TEST_F(Moving, ALoginThatNoLongerWorksEndsTheSession) {
  OnBoth("ACL SETUSER app on >secret ~* +@all");
  TestSession named(master_);
  TestSession anonymous(master_);
  named.Run("AUTH app secret");
  replica_.Run("ACL SETUSER app resetpass >other");
  FailOver();
  named.MoveTo(replica_);
  EXPECT_THAT(named.refusal(), StartsWith("WRONGPASS"));
  replica_.Run("CONFIG SET requirepass now");
  anonymous.MoveTo(replica_);
  EXPECT_THAT(anonymous.refusal(), HasSubstr("not logged in"));
}

TEST_F(Moving, AStateThatTheUserMayNotHaveEndsTheSession) {
  TestSession session(master_);
  session.Run("SUBSCRIBE private");
  replica_.Run("ACL SETUSER default resetchannels");
  Move(session);
  EXPECT_THAT(session.refusal(), HasSubstr("cannot be restored: NOPERM"));
}

TEST_F(Moving, SubscriptionsAreRenewed) {
  TestSession session(master_);
  session.Send({"SUBSCRIBE a b", "PSUBSCRIBE p* q*", "SSUBSCRIBE s"});
  session.Replies();
  session.Send({"UNSUBSCRIBE b", "PUNSUBSCRIBE", "PSUBSCRIBE r*"});
  session.Replies();
  Move(session);
  for (const char* channel : {"a", "b", "p1", "r1"}) replica_.Run({"PUBLISH", channel, "m"});
  replica_.Run("SPUBLISH s m");
  EXPECT_EQ(session.Replies(),
            R"(["message", "a", "m"] ["pmessage", "r*", "r1", "m"] ["smessage", "s", "m"])");
  session.Run("RESET");
  EXPECT_FALSE(session.protocol().state().subscribed());
}

TEST_F(Moving, ATrackingClientDropsItsCacheAfterTheRecoveredReplies) {
  TestSession session(master_);
  session.Register();
  session.Run("HELLO 3");
  session.Run("CLIENT TRACKING ON BCAST PREFIX cached:");
  session.Send({"GET cached:a", "INCR k"});
  Move(session);
  EXPECT_EQ(session.Replies(), R"(nil 1 >["invalidate", nil])");
  replica_.Run("SET cached:a 1");
  EXPECT_EQ(session.Replies(), R"(>["invalidate", ["cached:a"]])");
}

TEST_F(Moving, RedirectedInvalidationsFindTheirTargetWhicheverMovesFirst) {
  for (const bool target_first : {true, false}) {
    Follow(replica_, master_);
    TestSession target(master_);
    TestSession tracker(master_);
    const int64_t id = target.Run("CLIENT ID").integer;
    target.Run("SUBSCRIBE __redis__:invalidate");
    ASSERT_THAT(tracker.Run(fmt::format("CLIENT TRACKING ON REDIRECT {}", id)), IsOk());
    Move(target_first ? target : tracker);
    (target_first ? tracker : target).MoveTo(replica_);
    tracker.Run("GET k");
    replica_.Run("SET k v");
    EXPECT_EQ(target.Replies(), R"(["message", "__redis__:invalidate", nil] )"
                                R"(["message", "__redis__:invalidate", ["k"]])");
  }
}

TEST_F(Moving, AnOpenTransactionIsQueuedAgainWithItsFate) {
  TestSession sound(master_);
  TestSession aborted(master_);
  sound.Send({"MULTI", "INCR k"});
  EXPECT_EQ(sound.Replies(), "+OK +QUEUED");
  Advance(Seconds(1));  // The full sync's memory is excused from the limit for a moment.
  master_.Run("CONFIG SET maxmemory 1");
  aborted.Send({"MULTI", "INCR k"});
  EXPECT_THAT(aborted.Replies(), StartsWith("+OK -OOM"));
  Move(sound);
  sound.MoveTo(replica_);
  aborted.MoveTo(replica_);
  sound.Send({"INCR k", "EXEC"});
  EXPECT_EQ(sound.Replies(), "+QUEUED [1, 2]");
  EXPECT_THAT(aborted.Run("EXEC"), IsError("EXECABORT"));
}

TEST_F(Moving, QueuedCommandsNeverRunOutsideTheirTransaction) {
  TestSession session(master_);
  session.Register();
  session.Send({"MULTI", "INCR k"});
  session.Replies();
  replica_.Run("ACL SETUSER default -multi");
  Move(session);
  EXPECT_THAT(session.refusal(), HasSubstr("MULTI cannot be restored"));
  EXPECT_THAT(replica_.Run("GET k"), IsNil());
}

TEST_F(Moving, AnExecAfterWatchFailsOnce) {
  TestSession session(master_);
  session.Run("WATCH k");
  Move(session);
  session.Send({"MULTI", "INCR k", "EXEC", "MULTI", "INCR k", "EXEC"});
  EXPECT_EQ(session.Replies(), "+OK +QUEUED nil +OK +QUEUED [1]");
}

TEST_F(Moving, ABlockedCommandGetsTheTimeThatIsLeft) {
  TestSession patient(master_);
  TestSession overdue(master_);
  patient.Send({"BLPOP jobs 10", "BLPOP jobs 10"});
  overdue.Send({"BLPOP jobs 1"});
  patient.Receive();
  overdue.Receive();
  FailOver();
  Advance(Seconds(4));
  patient.MoveTo(replica_);
  overdue.MoveTo(replica_);
  Advance(Millis(1));
  EXPECT_EQ(overdue.Replies(), "nil");
  Advance(Millis(5998));
  EXPECT_EQ(patient.Replies(), "");
  Advance(Millis(1));
  EXPECT_EQ(patient.Replies(), "nil");
  Advance(Millis(9999));
  EXPECT_EQ(patient.Replies(), "");
}

TEST_F(Moving, AWaitThatEndedAtOnceTakesNoTimeFromTheNext) {
  TestSession session(master_);
  session.Register();
  // The pause makes the pop and the push run in one turn.
  ASSERT_THAT(master_.Run("CLIENT PAUSE 100000 WRITE"), IsOk());
  session.Send({"BLPOP jobs 3"});
  TestClient producer = master_.Connect();
  producer.Send("RPUSH jobs first");
  ASSERT_THAT(master_.Run("CLIENT UNPAUSE"), IsOk());
  ASSERT_EQ(session.Replies(), R"(["jobs", "first"])");
  Advance(Seconds(4));
  session.Send({"BLPOP jobs 3"});
  session.Receive();
  Move(session);
  Advance(Millis(100));
  replica_.Run("RPUSH jobs second");
  EXPECT_EQ(session.Replies(), R"(["jobs", "second"])");
}

TEST_F(Moving, XreadKeepsWhatItsDollarStoodFor) {
  master_.Run("XADD s 1-1 f old");
  TestSession session(master_);
  session.Send({"XREAD BLOCK 0 STREAMS s $"});
  session.Receive();
  FailOver();
  replica_.Run("XADD s 2-1 f missed");
  session.MoveTo(replica_);
  EXPECT_EQ(session.Replies(), R"([["s", [["2-1", ["f", "missed"]]]]])");
  EXPECT_EQ(session.protocol().state().values().size(), 1);
}

TEST_F(Moving, WaitCountsTheNewMastersReplicas) {
  TestSession session(master_);
  session.Register();
  session.Send({"SET k v", "WAIT 2 0"});
  Move(session);
  Follow(master_, replica_);
  EXPECT_EQ(session.Replies(), "+OK");
  Follow(StartNode(), replica_);
  std::string replies;
  EXPECT_TRUE(AdvanceUntil([&] { return !(replies = session.Replies()).empty(); }));
  EXPECT_EQ(replies, "2");
}

TEST_F(Moving, ScriptsArePresent) {
  const std::string before = master_.Run("SCRIPT LOAD 'return 1'").text;
  TestSession session(master_);
  const std::string loaded = session.Run("SCRIPT LOAD 'return 2'").text;
  const std::string evaluated = session.Run({"EVAL", "return redis.sha1hex('return 3')", "0"}).text;
  session.Run({"EVAL", "return 3", "0"});
  TestNode& late = StartNode();
  Follow(late, master_);
  Move(session);
  const TestRequest exists{"SCRIPT", "EXISTS", before, loaded, evaluated};
  EXPECT_THAT(session.Run(exists), Is("[1, 1, 1]"));
  EXPECT_THAT(late.Run(exists), Is("[1, 1, 1]"));
  TestSession(master_, "127.0.0.1:1").Run("SCRIPT FLUSH");
  AwaitReplica(late, master_);
  EXPECT_THAT(late.Run(exists), Is("[0, 0, 0]"));
}

TEST_F(Moving, ACursorFromAnotherNodeRestartsTheScan) {
  master_.Run("DEBUG POPULATE 500");
  replica_.Run("REPLICAOF NO ONE");
  replica_.Run("DEBUG POPULATE 500");
  TestSession session(master_);
  std::string cursor = session.Run("SCAN 0 COUNT 250").elements[0].text;
  ASSERT_NE(cursor, "0");
  session.MoveTo(replica_);
  std::set<std::string> keys;
  int calls = 0;
  for (; cursor != "0" && calls < 100; ++calls) {
    const RespValue reply = session.Run({"SCAN", cursor, "COUNT", "100"});
    cursor = reply.elements[0].text;
    for (const RespValue& key : reply.elements[1].elements) keys.insert(key.text);
  }
  EXPECT_EQ(keys.size(), 500);
  EXPECT_LE(calls, 6);
}

TEST_F(Moving, AnUnansweredAdminCommandIsNeverSentAgain) {
  FailOver();
  const std::vector<std::vector<std::string>> pipelines = {
      {"CONFIG SET maxclients 77"},
      {"MULTI", "CONFIG SET maxclients 77", "EXEC"},
      {"MIGRATE 127.0.0.1 1 nothing 0 10"}};
  for (const auto& pipeline : pipelines) {
    TestSession session(master_);
    session.Run("DEL nothing");
    for (const std::string& request : pipeline) session.Send({request});
    session.MoveTo(master_);
    EXPECT_THAT(session.refusal(), HasSubstr("is never sent twice")) << pipeline[0];
  }
}

TEST_F(Moving, AClientThatWasClosedOnPurposeCannotComeBack) {
  TestSession killed(master_);
  master_.Run(fmt::format("CLIENT KILL ID {}", killed.Run("CLIENT ID").integer));
  killed.MoveTo(master_);
  EXPECT_EQ(killed.refusal(), "SESSIONENDED CLIENT KILL closed it");

  TestSession greedy(master_);
  master_.Run({"SET", "large", std::string(20'000, 'x')});
  master_.Run("CONFIG SET client-output-buffer-limit 'normal 10000 0 0'");
  greedy.Send({"GET large"});
  greedy.MoveTo(master_);
  EXPECT_THAT(greedy.refusal(), HasSubstr("client-output-buffer-limit"));
}

TEST_F(Moving, APeerOnAnotherHostIsNotLocal) {
  TestNode& node = StartNode("--protected-mode no --enable-debug-command local");
  TestSession remote(node, "[2001:db8::1]:4567");
  TestSession local(node);
  EXPECT_THAT(remote.Run("DEBUG JMAP"), IsError("ERR DEBUG command not allowed"));
  EXPECT_THAT(local.Run("DEBUG SLEEP 0"), IsOk());
  EXPECT_THAT(remote.Run("SESSION PEER 127.0.0.1:1"), IsError("ERR This connection cannot"));
  EXPECT_THAT(remote.Run("SYNC"), IsError("ERR Replication cannot pass"));
  TestClient monitor = node.Connect();
  monitor.Run("MONITOR");
  remote.Run("GET k");
  EXPECT_THAT(monitor.Read().text, HasSubstr("[0 [2001:db8::1]:4567] \"GET\""));
}

TEST_F(Moving, BadArgumentsGetClearErrors) {
  const std::string token(16, 't');
  const std::string zeros(sizeof(SessionPosition), '\0');
  EXPECT_THAT(Run({"SESSION", "ATTACH", "short", zeros, ""}), IsError("ERR The token must"));
  EXPECT_THAT(Run({"SESSION", "ATTACH", token, "1", ""}), IsError("ERR The position must"));
  EXPECT_THAT(Run({"SESSION", "ATTACH", token, zeros, "x"}), IsError("ERR The state is"));
  EXPECT_THAT(Run({"SESSION", "ATTACH", token, zeros, ""}), IsError("ERR The position contra"));
  EXPECT_THAT(Run("SESSION CONFIRM 1"), IsError("ERR This connection has no session"));
  EXPECT_THAT(Run("SESSION PEER 'name=forged 1.2.3.4:5'"), IsError("ERR The peer must"));
  EXPECT_TRUE(node().client().IsClosed());
}

}  // namespace
}  // namespace redoubt
