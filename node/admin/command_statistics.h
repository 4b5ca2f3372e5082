#pragma once

namespace redoubt {

class CommandTable;
class Config;
class Dispatcher;
class InfoRegistry;

// INFO's commandstats, errorstats and latencystats.
void AddCommandStatistics(InfoRegistry& info, Config& config, const CommandTable& table,
                          Dispatcher& dispatcher);

}  // namespace redoubt
