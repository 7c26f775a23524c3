// How threads share work. A team is the threads that work on one job: one thread, one warp, or
// whole blocks.
//
// The files of this folder are joined into one source, which includes no header. Names in capitals
// that it does not define come from the compiler's options; see device.py. Every scalar that a
// kernel takes is an i64, and its first two are the number of jobs and the size of a team.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned u32;
typedef unsigned short u16;
typedef unsigned char u8;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr i64 LARGEST = 0x7fffffffffffffffLL;

// The most that a thread can load or store at once.
struct alignas(16) Vector {
    u32 words[4];
};

extern __shared__ Vector shared_memory[];

// Six resident blocks leave each thread 80 registers.
// All kernels are templates, so that a module holds only the one that was asked for.
#define KERNEL __global__ void __launch_bounds__(THREADS, 6)

template <class T>
__device__ inline T lesser(T x, T y) { return x < y ? x : y; }

template <class T>
__device__ inline T greater(T x, T y) { return x < y ? y : x; }

// CUDA adds 64-bit integers atomically only if they are unsigned, which gives the same bits.
__device__ inline void add_to(i64* sum, i64 value) { atomicAdd((u64*)sum, (u64)value); }
__device__ inline void add_to(int* sum, int value) { atomicAdd(sum, value); }

__device__ inline int lane() { return threadIdx.x % WARP; }

template <class T>
__device__ inline T warp_sum(T value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

template <class T>
__device__ inline T warp_min(T value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value = lesser<T>(value, __shfl_xor_sync(ALL_LANES, value, distance));
    return value;
}

// Sums COUNT words over each group of LANES lanes, and leaves the i-th sum in word i / LANES of the
// group's lane i % LANES. At each step a lane hands half of its words to a partner, so all the sums
// together take about COUNT shuffles.
template <int LANES, class T, int COUNT, int LEFT = COUNT, int DISTANCE = 1>
__device__ inline void sum_across_lanes(T (&words)[COUNT]) {
    if constexpr (DISTANCE < LANES) {
        const bool odd = lane() & DISTANCE;
#pragma unroll
        for (int i = 0; i < LEFT; i += 2) {
            const T x = words[i], y = words[lesser(i + 1, LEFT - 1)];
            words[i / 2] = (odd ? y : x) + __shfl_xor_sync(ALL_LANES, odd ? x : y, DISTANCE);
        }
        sum_across_lanes<LANES, T, COUNT, (LEFT + 1) / 2, 2 * DISTANCE>(words);
    }
}

struct Team {
    int rank, size;

    // These two are for teams of at most one block.
    __device__ void sync() const {
        if (size == WARP) __syncwarp();
        else if (size > WARP) __syncthreads();
    }
    __device__ bool any(bool vote) const {
        if (size != WARP) return __syncthreads_or(vote);
        __syncwarp();
        return __any_sync(ALL_LANES, vote);
    }
    __device__ void clear(int* words, int count) const {
        for (int word = rank; word < count; word += size) words[word] = 0;
    }
};

// Gives each of `count` jobs a team, on a grid of any size.
template <class Work>
__device__ inline void for_each_team(i64 count, i64 size, Work work) {
    const u64 first = (u64)blockIdx.x * THREADS + threadIdx.x, step = (u64)gridDim.x * THREADS;
    for (u64 thread = first; thread < count * size; thread += step)
        work((i64)(thread / size), Team{(int)(thread % size), (int)size});
}

// Returns one item, the same for all that are `alike`, from a hash table that starts as zeros.
// A slot holds an item and not its key, so no key has to be set aside to mean "empty".
template <class Alike>
__device__ inline int representative(int* owners, i64 slots, int item, u64 key, Alike alike) {
    const u64 odd = 0x9e3779b97f4a7c15ull;
    key = (key ^ key >> 32) * odd;
    key = (key ^ key >> 32) * odd;
    for (i64 slot = (key >> 32) * slots >> 32;; slot = slot + 1 < slots ? slot + 1 : 0) {
        int owner = ((volatile int*)owners)[slot];  // a taken slot needs no atomic
        if (!owner) owner = atomicCAS(owners + slot, 0, item + 1);
        if (!owner) return item;
        if (alike(owner - 1)) return owner - 1;
    }
}
