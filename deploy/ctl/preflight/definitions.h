// Judges directives, users and function libraries, with the code by which a node would read them.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "common/config_file.h"
#include "deploy/ctl/preflight/report.h"

namespace redoubt::ctl::preflight {

// As CONFIG GET shows it, which does not tell whether anybody has set it.
void CheckShownDirective(std::string_view name, std::string_view value, Report& report);
void CheckConfigLine(const ConfigLine& line, Report& report);
// `words` are the name and the rules. No finding repeats a password.
void CheckUser(std::span<const std::string> words, Report& report);
void CheckLibrary(std::string_view source, Report& report);

}  // namespace redoubt::ctl::preflight
