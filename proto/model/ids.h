// The three numbers that the failover protocol compares all the time. Each is a type of its own, so
// that passing one for another does not compile. Messages and files hold them as plain integers,
// which are converted where they are read and written.
#pragma once

#include <compare>
#include <cstdint>

namespace redoubt {

// Zero means "none", and is the only value that is false.
template <typename Tag>
class TypedNumber {
 public:
  constexpr TypedNumber() = default;
  constexpr explicit TypedNumber(uint64_t value) : value_(value) {}

  constexpr uint64_t value() const { return value_; }
  constexpr explicit operator bool() const { return value_ != 0; }
  constexpr auto operator<=>(const TypedNumber&) const = default;

 private:
  uint64_t value_ = 0;
};

// A group's counterpart of Raft's term. Every failover begins a new epoch, and at most one master
// ever serves in each.
using Epoch = TypedNumber<struct EpochTag>;

// Names a node's directory. It is chosen at random at the first start, and survives restarts.
using NodeId = TypedNumber<struct NodeIdTag>;

// Names one run of a node, and is chosen at random at every start. A restarted node may have lost
// data, so what one incarnation has acknowledged says nothing about the next.
using Incarnation = TypedNumber<struct IncarnationTag>;

constexpr Epoch Next(Epoch epoch) { return Epoch(epoch.value() + 1); }

}  // namespace redoubt
