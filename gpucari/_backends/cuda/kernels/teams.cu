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

extern __shared__ i64 shared_memory[];

// Six resident blocks leave each thread 80 registers.
#define KERNEL __global__ void __launch_bounds__(THREADS, 6)
// All kernels are templates, so that a module holds only the one that was asked for.
#define PLAIN_KERNEL template <int> KERNEL

template <class T>
__device__ inline T lesser(T x, T y) { return x < y ? x : y; }

template <class T>
__device__ inline T greater(T x, T y) { return x < y ? y : x; }

__device__ inline int lane() { return threadIdx.x % WARP; }

template <class T>
__device__ inline T warp_sum(T value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

__device__ inline i64 warp_min(i64 value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value = lesser(value, __shfl_xor_sync(ALL_LANES, value, distance));
    return value;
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
