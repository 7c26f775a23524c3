// The part of CUDA C++ that the kernels use, on top of runtime.cpp.
#include <stddef.h>

#include <type_traits>
#include <utility>

// Reading <math.h> for these would take longer than compiling most kernels.
#define fabs __builtin_fabs
#define floor __builtin_floor
#define sqrt __builtin_sqrt

#ifndef __CUDA_ARCH__
#define __CUDA_ARCH__ 860
#endif
#define __global__
#define __device__
#define __shared__
#define __launch_bounds__(...)
// Code that stands for the hardware, and whose memory accesses are not the kernel's.
#define UNWATCHED __attribute__((no_sanitize_thread))

namespace emulator {
enum Index { THREAD, BLOCK, BLOCKS };
struct Dimension {
    unsigned x;
};
__attribute__((const)) unsigned index(Index which);
bool barrier(bool vote, int line);
const long long* exchange(unsigned mask, long long value, bool fence, int line);
void before_atomic(const void* address, int size);

UNWATCHED inline long long shuffle_xor(unsigned mask, long long value, int distance, int line) {
    return exchange(mask, value, false, line)[(index(THREAD) % 32) ^ distance];
}

UNWATCHED inline unsigned ballot(unsigned mask, bool vote, int line) {
    const long long* votes = exchange(mask, vote, false, line);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(votes[lane]) << lane;
    return bits;
}

UNWATCHED inline unsigned pick_bytes(unsigned low, unsigned high, unsigned picks) {
    const unsigned long long bytes = (unsigned long long)high << 32 | low;
    unsigned word = 0;
    for (int i = 0; i < 4; ++i) word |= (bytes >> 8 * (picks >> 4 * i & 7) & 0xff) << 8 * i;
    return word;
}

UNWATCHED inline unsigned dot_of_two(unsigned halves, unsigned bytes, unsigned sum) {
    return sum + (halves & 0xffff) * (bytes & 0xff) + (halves >> 16) * (bytes >> 8 & 0xff);
}

// Two characters a parameter: its kind, and its size or that of what it points to. A pointer is of
// kind 'p', or 'c' if it points to constants.
template <class T>
constexpr char kind = std::is_const_v<std::remove_pointer_t<T>> ? 'c' : std::is_pointer_v<T> ? 'p'
                      : std::is_floating_point_v<T> ? 'f'
                      : std::is_signed_v<T> ? 'i' : 'u';

template <class... P>
UNWATCHED const char* signature(void (*)(P...)) {
    static const char text[] = {kind<P>..., char('0' + sizeof(std::remove_pointer_t<P>))..., 0};
    return text;
}

template <class... P, size_t... I>
UNWATCHED void call(void (*kernel)(P...), const long long* slots, std::index_sequence<I...>) {
    kernel(*(const P*)(slots + I)...);
}

template <class... P>
UNWATCHED void call(void (*kernel)(P...), const long long* slots) {
    call(kernel, slots, std::index_sequence_for<P...>{});
}
}  // namespace emulator

#define threadIdx (emulator::Dimension{emulator::index(emulator::THREAD)})
#define blockIdx (emulator::Dimension{emulator::index(emulator::BLOCK)})
#define gridDim (emulator::Dimension{emulator::index(emulator::BLOCKS)})
#define __syncthreads() emulator::barrier(false, __LINE__)
#define __syncthreads_or(vote) emulator::barrier(vote, __LINE__)
#define __syncwarp() emulator::exchange(~0u, 0, true, __LINE__)
#define __shfl_xor_sync(mask, value, lanes) emulator::shuffle_xor(mask, value, lanes, __LINE__)
#define __ballot_sync(mask, vote) emulator::ballot(mask, vote, __LINE__)
#define __any_sync(mask, vote) (emulator::ballot(mask, vote, __LINE__) != 0)
#define __funnelshift_r(low, high, bits) \
    (unsigned)(((unsigned long long)(high) << 32 | (low)) >> ((bits) & 31))
#define __byte_perm emulator::pick_bytes
#if __CUDA_ARCH__ >= 610
#define __dp2a_lo emulator::dot_of_two
#define __dp2a_hi(halves, bytes, sum) emulator::dot_of_two(halves, (bytes) >> 16, sum)
#endif
#define __longlong_as_double(bits) __builtin_bit_cast(double, bits)
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
#define __double_as_longlong(real) __builtin_bit_cast(long long, real)

// Integer atomics only: with floats, a result would depend on the threads' order.
#define ATOMIC(name, T, result, ...)                       \
    UNWATCHED inline T name(T* address, __VA_ARGS__) {     \
        emulator::before_atomic(address, sizeof(T));       \
        const T old = *address;                            \
        *address = result;                                 \
        return old;                                        \
    }
ATOMIC(atomicAdd, int, old + value, int value)
ATOMIC(atomicAdd, unsigned long long, old + value, unsigned long long value)
ATOMIC(atomicMin, long long, value < old ? value : old, long long value)
ATOMIC(atomicMax, unsigned long long, value > old ? value : old, unsigned long long value)
ATOMIC(atomicMax, long long, value > old ? value : old, long long value)
ATOMIC(atomicMax, int, value > old ? value : old, int value)
ATOMIC(atomicOr, unsigned, old | value, unsigned value)
ATOMIC(atomicCAS, int, old == expected ? value : old, int expected, int value)

#define EXPORT(number, ...)                                                                     \
    extern "C" const char* signature_##number() { return emulator::signature(__VA_ARGS__); }    \
    extern "C" void entry_##number(const long long* slots) { emulator::call(__VA_ARGS__, slots); }
