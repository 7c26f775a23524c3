// Reading labels of any integer type and layout, finding their range, and closing their gaps.

constexpr int BATCH = 4;  // the loads that a thread has in flight on each side

// One partition. Labels are only names, so all are read as unsigned.
struct Row {
    const char* data;
    i64 stride;
    int width;

    template <class Label, int COUNT>
    __device__ void read_as(i64 item, i64 step, i64 n, i64 (&labels)[COUNT]) const {
#pragma unroll
        for (int i = 0; i < COUNT; ++i, item += step)
            labels[i] = item < n ? *(const Label*)(data + item * stride) : 0;
    }

    // Reads every `step`-th label from `item` on. One branch on the type serves them all.
    template <int COUNT>
    __device__ void read(i64 item, i64 step, i64 n, i64 (&labels)[COUNT]) const {
        if (width == 1) read_as<u8>(item, step, n, labels);
        else if (width == 2) read_as<u16>(item, step, n, labels);
        else if (width == 4) read_as<u32>(item, step, n, labels);
        else read_as<i64>(item, step, n, labels);
    }

    __device__ i64 operator[](i64 item) const {
        i64 label[1];
        read(item, 0, item + 1, label);
        return label[0];
    }
};

// One side of a batch of pairs. Each row serves `repeat` pairs in turn, and then they start over.
struct Side {
    const char* data;
    i64 rows, repeat, row_stride, item_stride, width;

    __device__ i64 index(i64 pair) const { return pair / repeat % rows; }
    __device__ Row row(i64 pair) const {
        return {data + index(pair) * row_stride, item_stride, (int)width};
    }
};

#define SIDE_PARAMETERS(x) \
    const char* x##_data, i64 x##_rows, i64 x##_repeat, i64 x##_down, i64 x##_along, i64 x##_width
#define SIDE(x) Side{x##_data, x##_rows, x##_repeat, x##_down, x##_along, x##_width}

// Lowers bounds[0] to the least label, and bounds[1] to the complement of the greatest.
__device__ inline void lower_bounds(Team team, Row row, i64 n, i64* bounds) {
    i64 low = LARGEST, high_complement = LARGEST, labels[BATCH];
    for (i64 item = team.rank; item < n; item += BATCH * team.size) {
        row.read(item, team.size, n, labels);
#pragma unroll
        for (int i = 0; i < BATCH; ++i)
            if (item + i * team.size < n) {
                low = lesser(low, labels[i]);
                high_complement = lesser(high_complement, ~labels[i]);
            }
    }
    low = warp_min(low);
    high_complement = warp_min(high_complement);
    if (threadIdx.x % WARP == 0) {
        atomicMin(bounds, low);
        atomicMin(bounds + 1, high_complement);
    }
}

KERNEL find_bounds(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64* bounds) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        lower_bounds(team, SIDE(x).row(row), n, bounds + 2 * row);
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
// timing, but no field of a record depends on the clusters' names.
KERNEL number_clusters(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, int* owners, int* codes,
                       int* clusters) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const Row labels = SIDE(x).row(row);
        for (i64 item = team.rank; item < n; item += team.size) {
            const int first = representative(owners + row * 2 * n, 2 * n, item,
                                             [&](int other) { return labels[other]; });
            codes[row * n + item] = first == item ? atomicAdd(clusters + row, 1) : ~first;
        }
    });
}

KERNEL spread_numbers(i64 rows, i64 team_size, i64 n, int* codes) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        int* own = codes + row * n;
        for (i64 item = team.rank; item < n; item += team.size)
            if (const int code = own[item]; code < 0) own[item] = own[~code];
    });
}
