#pragma once

namespace redoubt {

class Cluster;
class CommandTable;

// CLUSTER, CLUSTERSCAN, READONLY, READWRITE and ASKING. Without a cluster, each says that it is
// disabled.
void AddClusterCommands(CommandTable& table, Cluster* cluster);

}  // namespace redoubt
