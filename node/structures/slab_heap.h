// The heap for the small blocks that the data is made of.
//
// jemalloc's size classes are fixed when it is built. They are 16 bytes apart at first and up to a
// quarter apart later, so they waste a sixth of a short key and a tenth of a typical value. Here
// they are 4 or 8 bytes apart up to 512, and at most a 32nd apart from there to kMaxBlockBytes.
//
// The heap is one range of addresses, cut into slabs of 64 KB that each hold blocks of one size.
// Blocks have no header. Larger blocks come from malloc, and so do all blocks under a sanitizer,
// under a limit on the address space, or once the range is full. The functions take either kind.
//
// Thread: any, and one may free what another allocated. Each keeps a few free blocks of each size,
// and takes the heap's lock only to get or return a batch.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

namespace redoubt::slab {

inline constexpr size_t kMaxBlockBytes = 4096;

// A block is aligned to 4 bytes, and to 8 if `bytes` is a multiple of 8.
void* Allocate(size_t bytes);
// These three take null.
void* Reallocate(void* block, size_t bytes);
void Free(const void* block);
size_t SizeOf(const void* block);

// The size of the block that a request for `bytes` gets, all of which the caller may as well ask
// for.
constexpr size_t RoundUp(size_t bytes) {
  if (bytes <= 8) return 8;
  const size_t power = std::bit_floor(bytes - 1);
  const size_t step = bytes <= 64               ? 4
                      : bytes <= 512            ? 8
                      : bytes <= kMaxBlockBytes ? power / 32
                                                : power / 4;
  return (bytes + step - 1) & ~(step - 1);
}

// Moves a block out of a slab with many gaps into a fuller one, and returns its address, which may
// be the old one. Once every block has been offered, the slabs that were sparse are empty.
void* DefragmentBlock(const void* block);
template <typename T>
T* Defragment(T* block) {
  return static_cast<T*>(DefragmentBlock(block));
}

struct Totals {
  // Bytes in blocks that are in use or in a thread's cache.
  uint64_t allocated = 0;
  // Bytes in freed blocks whose slabs are still in use.
  uint64_t gaps = 0;
  // Bytes in empty slabs that the system has not been given back.
  uint64_t idle = 0;
  // Blocks that Defragment has moved.
  uint64_t moved = 0;
};
Totals ReadTotals();
// What the calling thread has allocated minus what it has freed, modulo 2^64. It stays up to date.
const uint64_t& ThreadBalance();
void FlushThreadCache();

// Gives the pages of one empty slab back to the system, unless no more than `kept_bytes` are idle.
bool ReleaseIdleSlab(size_t kept_bytes);
// False if all blocks come from malloc.
bool Enabled();

}  // namespace redoubt::slab
