// The node as a master or a replica: its role, what it admits in that role, and WAIT. It adds its
// own guards and its step of a shutdown.
//
// Thread: the reactor's.
#pragma once

#include "node/replication/ack_waits.h"
#include "node/replication/admission.h"
#include "node/replication/local_expiry.h"
#include "node/replication/role.h"

namespace redoubt {

class DebugRegistry;
class Shutdown;

class Replication {
 public:
  Replication(Reactor& reactor, Config& config, Keyspace& keyspace, DebugRegistry& debug,
              CommandTable& table, Clients& clients, Dispatcher& dispatcher, Pipeline& pipeline,
              Blocking& blocking, Shutdown& shutdown, Snapshots& snapshots);

  // The turn's step, after its effects were flushed and before its replies are released.
  void EndTurn();
  // The part of EndTurn that leaves the data and the role alone.
  void ServeLinks();

  // The backlog, and the part of it that only lagging replicas keep alive.
  size_t backlog_bytes();
  size_t lag_bytes();

  Role& role() { return role_; }
  Admission& admission() { return admission_; }

 private:
  Role role_;
  LocalExpiry local_expiry_;
  Admission admission_;
  AckWaits waits_;
};

}  // namespace redoubt
