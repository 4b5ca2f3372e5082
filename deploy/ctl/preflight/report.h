// What a preflight check has found, and how it is shown.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace redoubt::ctl {
class Terminal;
}

namespace redoubt::ctl::preflight {

enum class Severity {
  kBlocker,  // Data would not load, a node would not start, or a client would get an error.
  kUnsure,   // Something could not be examined.
  kWarning,  // The move would succeed, but something would then be different.
};

struct Finding {
  Severity severity;
  std::string_view check;  // Scripts rely on it.
  std::string subject;     // The name of the command, type, user or directive.
  std::string text;
  std::string remedy;
};

class Report {
 public:
  void Add(Finding finding) { findings_.push_back(std::move(finding)); }
  // Counts a key whose type Redoubt lacks.
  void AddForeignKey(std::string_view type, int db, std::string_view key);
  // A line about what was examined.
  void Note(std::string text) { notes_.push_back(std::move(text)); }

  // Whether there are at most warnings.
  bool clear() const;
  std::string Text(const Terminal& terminal) const;
  std::string Json() const;

 private:
  struct ForeignKeys {
    uint64_t count = 0;
    std::vector<std::string> examples;
  };

  // The gravest first.
  std::vector<Finding> AllFindings() const;

  std::vector<std::string> notes_;
  std::vector<Finding> findings_;
  std::map<std::string, ForeignKeys> foreign_keys_;  // By type.
};

// "1 key" or "2 keys".
std::string Counted(uint64_t count, std::string_view noun);

}  // namespace redoubt::ctl::preflight
