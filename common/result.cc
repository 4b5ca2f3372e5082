#include "common/result.h"

#include <cerrno>
#include <system_error>

namespace redoubt {

Status::Status(ErrorText error) : message_(new std::string(error.text)) {}

Status::Status(const Status& other)
    : message_(other.ok() ? nullptr : new std::string(*other.message_)) {}

void Status::Drop() { delete message_; }

Status Status::WithContext(std::string_view context) const {
  return ok() ? Ok() : Error("{}: {}", context, message());
}

Status FormatError(fmt::string_view format, fmt::format_args args) {
  return ErrorText{fmt::vformat(format, args)};
}

Status ErrnoError(std::string_view what) {
  return Error("{}: {}", what, std::generic_category().message(errno));
}

}  // namespace redoubt
