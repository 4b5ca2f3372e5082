// Expected failures: Status for "did it work", Result<T> for a value or the reason there is none.
#pragma once

#include <fmt/format.h>

#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "common/check.h"

namespace redoubt {

// A fixed error message, for `constexpr` tables. Converts to Status and to any Result.
struct ErrorText {
  std::string_view text;
};

// Success costs one null pointer; only a failure allocates.
class [[nodiscard]] Status {
 public:
  Status() = default;
  Status(ErrorText error);  // Implicit, so that `return errors::kSyntax;` works.
  Status(const Status& other);
  Status(Status&& other) noexcept : message_(std::exchange(other.message_, nullptr)) {}
  Status& operator=(Status other) noexcept {
    std::swap(message_, other.message_);
    return *this;
  }
  ~Status() {
    if (message_ != nullptr) [[unlikely]]
      Drop();
  }

  bool ok() const { return message_ == nullptr; }
  std::string_view message() const { return ok() ? std::string_view() : *message_; }
  // On failure, "context: message".
  Status WithContext(std::string_view context) const;

 private:
  void Drop();

  std::string* message_ = nullptr;
};

inline Status Ok() { return {}; }

Status FormatError(fmt::string_view format, fmt::format_args args);

template <typename... Args>
Status Error(fmt::format_string<Args...> format, Args&&... args) {
  return FormatError(format, fmt::make_format_args(args...));
}

// "what: <the text of errno>".
Status ErrnoError(std::string_view what);

template <typename T>
class [[nodiscard]] Result {
 public:
  template <typename U = T>
  requires(std::is_convertible_v<U, T> && !std::is_same_v<std::remove_cvref_t<U>, Status> &&
           !std::is_same_v<std::remove_cvref_t<U>, Result>) Result(U&& value)
      : value_(std::in_place, std::forward<U>(value)) {}
  Result(Status status) : status_(std::move(status)) { REDOUBT_CHECK(!status_.ok()); }
  Result(ErrorText error) : status_(error) {}

  bool ok() const { return status_.ok(); }
  const Status& status() const { return status_; }

  T& operator*() & { return *value_; }
  const T& operator*() const& { return *value_; }
  T&& operator*() && { return *std::move(value_); }
  T* operator->() { return &*value_; }
  const T* operator->() const { return &*value_; }

 private:
  Status status_;
  std::optional<T> value_;
};

}  // namespace redoubt

#define REDOUBT_JOIN_INNER(a, b) a##b
#define REDOUBT_JOIN(a, b) REDOUBT_JOIN_INNER(a, b)

// Returns from the calling function if the Status is a failure.
#define REDOUBT_TRY(expression)                                                     \
  do {                                                                              \
    if (::redoubt::Status try_status = (expression); !try_status.ok()) [[unlikely]] \
      return try_status;                                                            \
  } while (false)

// REDOUBT_TRY_ASSIGN(const int64_t n, Parse(text)); returns the failure, or declares `n`.
#define REDOUBT_TRY_ASSIGN(target, expression) \
  REDOUBT_TRY_ASSIGN_AS(REDOUBT_JOIN(try_result_, __COUNTER__), target, expression)
#define REDOUBT_TRY_ASSIGN_AS(result, target, expression) \
  auto result = (expression);                             \
  if (!result.ok()) [[unlikely]]                          \
    return result.status();                               \
  target = *std::move(result)
