#pragma once

#include <string>
#include <string_view>

namespace redoubt {

class Clock;
class Subscriptions;
class Tracking;
class Transactions;
struct Client;

// "10.0.0.1:50000" or "/path:0"; empty for a client inside the node.
std::string PeerAddressOf(const Client& client);
std::string LocalAddressOf(const Client& client);
std::string_view UserNameOf(const Client& client);
// The size of the client's state and buffers, in bytes.
size_t MemoryOf(const Client& client);

// Gathers what the services know about a client into its line of CLIENT LIST. Some libraries fail
// on a field or a flag letter that Redis 7.2 does not have, so there are no others.
class ClientDescriber {
 public:
  ClientDescriber(const Clock& clock, const Subscriptions& subscriptions,
                  const Transactions& transactions, const Tracking& tracking)
      : clock_(clock),
        subscriptions_(subscriptions),
        transactions_(transactions),
        tracking_(tracking) {}

  // The line has no line break at its end.
  std::string Describe(Client& client) const;
  std::string FlagsOf(const Client& client) const;

 private:
  const Clock& clock_;
  const Subscriptions& subscriptions_;
  const Transactions& transactions_;
  const Tracking& tracking_;
};

}  // namespace redoubt
