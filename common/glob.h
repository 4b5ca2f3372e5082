#pragma once

#include <string_view>

namespace redoubt {

// Redis's patterns: *, ?, [a-c], [^a] and \x. At worst it takes pattern size times text size.
bool GlobMatch(std::string_view pattern, std::string_view text, bool ignore_case = false);

}  // namespace redoubt
