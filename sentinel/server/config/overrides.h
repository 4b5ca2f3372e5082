// Keeps what SENTINEL CONFIG SET and ACL change, in a file beside the sentinel's state, as the
// config is never written. Like a group's setting, a change stands until its line is edited.
//
// Users are kept only where there is no ACL file. Thread: the reactor's.
#pragma once

#include <map>
#include <string>

#include "sentinel/server/config/options.h"

namespace redoubt {

class Overrides {
 public:
  // `options` are as the config gives them.
  explicit Overrides(SentinelOptions& options);

  // Once the sentinel has locked its state, and before it serves.
  Status Load();
  Status Save() const;

 private:
  using Values = std::map<std::string, std::string>;

  Values Current() const;
  Status Apply(const std::string& name, const std::string& value);

  SentinelOptions& options_;
  const std::string path_;
  const Values configured_;
};

}  // namespace redoubt
