// How the sentinel and the proxy start.
#pragma once

#include <string_view>

#include "common/function_ref.h"
#include "common/server/server_options.h"

namespace redoubt {

// The whole of `main`: answers --version and --help, or else gives the config to `serve`. Returns
// the exit status.
int RunProgram(std::string_view name, std::string_view usage, int argc, char** argv,
               FunctionRef<Status(const ConfigSource&)> serve);

// Enters `dir`, opens the log, loads the certificates and detaches. Call it before any thread
// starts.
Status PrepareProcess(ServerOptions& options);

// Raises the limit on open files, and lowers `maxclients` if that is not enough. Clients must never
// take the `reserved` descriptors that the program needs for itself.
void FitClientsToDescriptors(ServerOptions& options, int64_t reserved, int64_t per_client = 1);

}  // namespace redoubt
