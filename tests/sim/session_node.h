// A model of a node for the storms of sessions. The journal, the receipts, the ledger and the
// decision to resume are the production classes. The data is one counter for each client, and the
// requests are "GET key", "INCR key" and "SECRET key", which is a read that no receipt may hold.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "common/random.h"
#include "node/keyspace/journal.h"
#include "node/receipts/ledger.h"

namespace redoubt::sim {

// One TCP connection. What the client has sent may still run after the client has left.
struct SessionWire {
  std::string to_node;
  std::string to_client;
  bool closed_by_node = false;
  // Because another connection attached.
  bool displaced = false;
};

class SessionNode : private JournalSink {
 public:
  explicit SessionNode(Random& random) : random_(random) {}

  void Promote();
  void Demote();

  // As a master.
  void Accept(std::shared_ptr<SessionWire> wire);
  // Runs some requests of some connections, as one batch.
  void Turn();
  // Lets the replies go that depend on no more of the stream than that.
  void Release(size_t offset);
  void BreakOneConnection();
  // Forgets the sessions that have no connection, as if they had expired.
  void ForgetDetached();

  // As a replica: takes some of the master's stream, cut at any byte, or else its snapshot.
  void Follow(const SessionNode& master, bool by_snapshot);
  // How much of the master's stream it has applied.
  size_t Acknowledged(const SessionNode& master) const;

 private:
  struct Served {
    std::shared_ptr<SessionWire> wire;
    std::optional<SessionLedger> ledger;
    ByteBuffer output;
    size_t frame_start = 0;
    // Output, with the offset of the stream that it waits for.
    std::deque<std::pair<size_t, std::string>> held;
    bool refused = false;
  };

  void OnJournal(std::string_view encoded) override { stream_ += encoded; }
  bool RunOne(Served& served);
  void Attach(Served& served, Args args);
  bool RunData(Served& served, Args args, size_t bytes);
  void ConfirmAhead(Served& served);
  static void EndFrame(Served& served);
  static void Refuse(Served& served, std::string_view error);
  void Apply(Args command);

  Random& random_;
  Journal journal_;
  ReceiptLog log_{journal_};
  std::map<std::string, int64_t, std::less<>> counters_;
  // All that it has applied, from the beginning of time.
  std::string stream_;
  std::vector<std::unique_ptr<Served>> served_;
  std::unordered_map<SessionId, uint64_t, SessionId::Hash> generations_;
};

}  // namespace redoubt::sim
