// How threads share work, and how their sums reach a pair's record.
//
// The files of this folder are joined into one source, which includes no header. Names in capitals
// that it does not define come from the compiler's options; see device.py. Every scalar that a
// kernel takes is an i64.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned u32;
typedef unsigned short u16;
typedef unsigned char u8;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr i64 LARGEST = 0x7fffffffffffffffLL;

extern __shared__ i64 shared_memory[];

// Two resident blocks allow 255 registers. Left to guess, the compiler spills to reach fewer.
#define KERNEL __global__ void __launch_bounds__(THREADS, 2)
// All kernels are templates, so that a module holds only those that were asked for.
#define PLAIN_KERNEL template <int> KERNEL

template <class T>
__device__ inline T lesser(T x, T y) { return x < y ? x : y; }

template <class T>
__device__ inline T greater(T x, T y) { return x < y ? y : x; }

// The threads that work on one pair: one thread, one warp, or whole blocks.
struct Team {
    int rank, size;

    // For a warp or a single block.
    __device__ void sync() const {
        if (size == WARP) __syncwarp();
        else __syncthreads();
    }
    __device__ bool any(bool vote) const {
        if (size != WARP) return __syncthreads_or(vote);
        __syncwarp();
        return __any_sync(ALL_LANES, vote);
    }
    __device__ void clear(int* words, i64 count) const {
        for (i64 word = rank; word < count; word += size) words[word] = 0;
    }
};

__device__ inline Team block_team() { return {(int)threadIdx.x, THREADS}; }

// Gives each of `count` jobs a team, on a grid of any size.
template <class Work>
__device__ inline void for_each_team(i64 count, i64 size, Work work) {
    const i64 first = (i64)blockIdx.x * THREADS + threadIdx.x, step = (i64)gridDim.x * THREADS;
    for (i64 thread = first; thread < count * size; thread += step)
        work(thread / size, Team{(int)(thread % size), (int)size});
}

__device__ inline i64 warp_sum(i64 value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

__device__ inline u32 warp_sum(u32 value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_add_sync(ALL_LANES, value);
#else
    return warp_sum((i64)value);
#endif
}

__device__ inline i64 warp_min(i64 value) {
    for (int distance = WARP / 2; distance; distance /= 2)
        value = lesser(value, __shfl_xor_sync(ALL_LANES, value, distance));
    return value;
}

// A real sum in fixed point. Integer sums have the same bits in any order.
struct FixedSum {
    i64 high = 0, low = 0;

    __device__ void add(double term) {
        const double scaled = term * HIGH_SCALE, whole = floor(scaled);
        high += (i64)whole;
        low += (i64)floor((scaled - whole) * LOW_SCALE);
    }
};

// One pair's column of a record that starts as zeros. Whole warps of the team call `add`.
struct Record {
    i64* column;
    i64 pairs;
    Team team;

    __device__ void add(int field, i64 value) const {
        if (team.size > 1) {
            if (!__any_sync(ALL_LANES, value != 0)) return;
            value = warp_sum(value);
            if (threadIdx.x % WARP) return;
        }
        atomicAdd((u64*)(column + field * pairs), (u64)value);
    }

    __device__ void add(int field, FixedSum sum) const {
        add(field, sum.high);
        add(field + 1, sum.low);
    }
};
