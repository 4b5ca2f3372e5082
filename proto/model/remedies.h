// Advice that both a sentinel's verdict and `redoubtctl doctor` give.
#pragma once

namespace redoubt::remedy {

// A server answers at the address that a message seems to come from. So to the one that asked, a
// NAT on the way looks just like a closed port.
inline constexpr char kOpenControlPorts[] =
    "Open every server's control port (its port + 5000) to all the others. Behind NAT, also set "
    "'sentinel announce-ip' on each sentinel and 'replica-announce-ip' on each node";
inline constexpr char kAddReplica[] =
    "Start a Redoubt node with this group's 'group' and 'sentinels'";
inline constexpr char kReplicaHasNoLink[] =
    "Wait for its sync. If that does not end, its log says why";
inline constexpr char kReplicaStaysBehind[] =
    "Wait for it to catch up. If it has no lag and stays out of sync, it and the master cannot "
    "reach each other's control port (port + 5000)";
inline constexpr char kEmptyTheCopy[] = "Stop the stranger, or give it an empty 'dir' of its own";

}  // namespace redoubt::remedy
