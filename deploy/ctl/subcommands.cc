#include "deploy/ctl/admin_commands.h"
#include "deploy/ctl/backup.h"
#include "deploy/ctl/cluster.h"
#include "deploy/ctl/doctor/doctor.h"
#include "deploy/ctl/file_checks.h"
#include "deploy/ctl/preflight/preflight.h"
#include "deploy/ctl/probe.h"
#include "deploy/ctl/subcommand.h"
#include "deploy/ctl/views.h"

namespace redoubt::ctl {

Subcommands AllSubcommands() {
  Subcommands all;
  AddViews(all);
  AddDoctor(all);
  AddAdminCommands(all);
  AddClusterCommands(all);
  AddBackup(all);
  AddFileChecks(all);
  AddPreflight(all);
  AddProbe(all);
  return all;
}

}  // namespace redoubt::ctl
