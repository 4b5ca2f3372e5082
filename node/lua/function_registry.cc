#include "node/lua/function_registry.h"

#include "common/text.h"

namespace redoubt {

Status FunctionRegistry::AddToIndex(const Library& library, Index& index) {
  for (const auto& [program, description] : library.functions) {
    const Place& place = index.insert({ToLower(program.name), {&library, &program}}).first->second;
    if (place.library != &library) return Error("ERR Function {} already exists", program.name);
  }
  return Ok();
}

Status FunctionRegistry::Load(std::span<const std::string> sources, Policy policy,
                              Duration time_limit) {
  StringMap<Library> incoming;
  Index index;
  for (const std::string& source : sources) {
    REDOUBT_TRY_ASSIGN(const std::string name, ReadLibraryName(source));
    if (incoming.contains(name) || (policy == Policy::kAppend && libraries_.contains(name)))
      return Error("ERR Library '{}' already exists", name);
    REDOUBT_TRY_ASSIGN(incoming[name], BuildLibrary(interpreter_, source, time_limit));
    REDOUBT_TRY(AddToIndex(incoming[name], index));
  }
  if (policy == Policy::kFlush) Flush();
  for (const auto& [name, place] : index) {
    const auto taken = by_name_.find(name);
    if (taken != by_name_.end() && !incoming.contains(taken->second.library->name))
      return Error("ERR Function {} already exists", place.program->name);
  }
  for (const auto& [name, library] : incoming) Delete(name);
  // Merging moves no element, so the index stays valid.
  libraries_.merge(incoming);
  by_name_.merge(index);
  return Ok();
}

bool FunctionRegistry::Delete(std::string_view library) {
  const auto found = libraries_.find(library);
  if (found == libraries_.end()) return false;
  for (const Library::Function& function : found->second.functions)
    by_name_.erase(ToLower(function.program.name));
  libraries_.erase(found);
  return true;
}

void FunctionRegistry::Flush() {
  by_name_.clear();
  libraries_.clear();
  interpreter_.CollectGarbage();
}

const Program* FunctionRegistry::Find(std::string_view function) {
  lowered_.assign(function);
  for (char& c : lowered_) c = LowerAscii(c);
  const auto found = by_name_.find(lowered_);
  return found != by_name_.end() ? found->second.program : nullptr;
}

std::vector<std::string> FunctionRegistry::Sources() const {
  std::vector<std::string> sources;
  sources.reserve(libraries_.size());
  for (const auto& [name, library] : libraries_) sources.push_back(library.source);
  return sources;
}

size_t FunctionRegistry::source_bytes() const {
  size_t bytes = 0;
  for (const auto& [name, library] : libraries_) bytes += library.source.size();
  return bytes;
}

}  // namespace redoubt
