// Reading labels of any integer type and layout, finding their range, and closing their gaps.

// One partition.
struct Row {
    const char* data;
    i64 stride;
    int width;
    bool is_signed;

    __device__ i64 operator[](i64 item) const {
        const char* const at = data + item * stride;
        if (width == 8) return *(const i64*)at;
        const u32 bits = width == 1 ? *(const u8*)at : width == 2 ? *(const u16*)at : *(const u32*)at;
        const u32 sign = (u32)is_signed << (8 * width - 1);
        return (i64)(bits ^ sign) - sign;
    }
};

// One side of a batch of pairs. Each row serves `repeat` pairs in turn, and then they start over.
// The width of signed labels is given as a negative number.
struct Side {
    const char* data;
    i64 rows, repeat, row_stride, item_stride, width;

    __device__ i64 index(i64 pair) const {
        return rows == 1 ? 0 : repeat == 1 && pair < rows ? pair : pair / repeat % rows;
    }
    __device__ Row row(i64 pair) const {
        return {data + index(pair) * row_stride, item_stride, (int)greater(width, -width), width < 0};
    }
};

#define SIDE_PARAMETERS(x) \
    const char* x##_data, i64 x##_rows, i64 x##_repeat, i64 x##_down, i64 x##_along, i64 x##_width
#define SIDE(x) Side{x##_data, x##_rows, x##_repeat, x##_down, x##_along, x##_width}

struct Bounds {
    i64 low, high;
};

// Lowers bounds[0] to the least label of a warp, and bounds[1] to the complement of the greatest.
__device__ inline void lower_bounds(i64 low, i64 high_complement, i64* bounds) {
    low = warp_min(low);
    high_complement = warp_min(high_complement);
    if (threadIdx.x % WARP == 0) {
        atomicMin(bounds, low);
        atomicMin(bounds + 1, high_complement);
    }
}

// Returns the bounds of a warp, or of a block through two words of shared memory.
__device__ inline Bounds joined_bounds(Team team, i64 low, i64 high_complement, i64* words) {
    if (team.size == WARP) return {warp_min(low), ~warp_min(high_complement)};
    if (team.rank < 2) words[team.rank] = LARGEST;
    __syncthreads();
    lower_bounds(low, high_complement, words);
    __syncthreads();
    const Bounds bounds{words[0], ~words[1]};
    __syncthreads();
    return bounds;
}

// Returns the bounds of this thread's share of every `step`-th label.
__device__ inline Bounds own_bounds(Team team, Row row, i64 n, i64 step) {
    Bounds own{LARGEST, ~LARGEST};
    for (i64 item = team.rank * step; item < n; item += team.size * step) {
        const i64 label = row[item];
        own = {lesser(own.low, label), greater(own.high, label)};
    }
    return own;
}

PLAIN_KERNEL find_bounds(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64* bounds) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const Bounds own = own_bounds(team, SIDE(x).row(row), n, 1);
        lower_bounds(own.low, ~own.high, bounds + 2 * row);
    });
}

// Returns one item, the same for all that have equal keys, from a hash table that starts as zeros.
// A slot holds an item and not its key, so no key has to be set aside to mean "empty".
template <class Key>
__device__ inline int representative(int* owners, i64 slots, int item, Key key) {
    const u64 own = key(item), odd = 0x9e3779b97f4a7c15ull;
    u64 mixed = (own ^ own >> 32) * odd;
    mixed = (mixed ^ mixed >> 32) * odd;
    for (i64 slot = (mixed >> 32) * slots >> 32;; slot = slot + 1 < slots ? slot + 1 : 0) {
        int owner = ((volatile int*)owners)[slot];  // a taken slot needs no atomic
        if (!owner) owner = atomicCAS(owners + slot, 0, item + 1);
        if (!owner) return item;
        if ((u64)key(owner - 1) == own) return owner - 1;
    }
}

// Numbers each cluster's representative, and points the other items at it. The numbers depend on
// timing, but no field of a record depends on the clusters' names. With `drops`, the number 0 is
// kept for the label 0.
PLAIN_KERNEL number_clusters(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64 drops,
                             int* owners, int* codes, int* clusters) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const Row labels = SIDE(x).row(row);
        for (i64 item = team.rank; item < n; item += team.size) {
            const int first = representative(owners + row * 2 * n, 2 * n, item,
                                             [&](int other) { return labels[other]; });
            codes[row * n + item] = drops && !labels[item] ? 0
                                    : first == item        ? atomicAdd(clusters + row, 1) + drops
                                                           : ~first;
        }
    });
}

PLAIN_KERNEL spread_numbers(i64 rows, i64 team_size, i64 n, int* codes) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        int* own = codes + row * n;
        for (i64 item = team.rank; item < n; item += team.size)
            if (const int code = own[item]; code < 0) own[item] = own[~code];
    });
}
