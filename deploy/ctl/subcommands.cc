#include "deploy/ctl/cluster.h"
#include "deploy/ctl/file_checks.h"
#include "deploy/ctl/levers.h"
#include "deploy/ctl/subcommand.h"
#include "deploy/ctl/views.h"

namespace redoubt::ctl {

Subcommands AllSubcommands() {
  Subcommands all;
  AddViews(all);
  AddLevers(all);
  AddClusterCommands(all);
  AddFileChecks(all);
  return all;
}

}  // namespace redoubt::ctl
