// Labels -> tables, by scatter-add.

// The labels from `low` on that a table has lines for.
struct Window {
    i64 low;
    int size;
};

// Counts the team's items into `table`. Returns whether this thread met a label outside a window.
template <class Index>
__device__ inline bool scatter(Team team, Row a, Row b, i64 n, Window x, Window y, int* table) {
    bool missed = false;
    i64 first[BATCH], second[BATCH];
    for (i64 item = team.rank; item < n; item += BATCH * team.size) {
        a.read(item, team.size, n, first);
        b.read(item, team.size, n, second);
#pragma unroll
        for (int i = 0; i < BATCH; ++i) {
            if (item + i * team.size >= n) break;
            const u64 row = (u64)first[i] - x.low, column = (u64)second[i] - y.low;
            if (row < (u64)x.size && column < (u64)y.size)
                atomicAdd(table + ((Index)row * y.size + (Index)column), 1);
            else
                missed = true;
        }
    }
    return missed;
}

// Copies of a table in shared memory. Sorted labels send a whole warp to one cell, so its lanes
// spread over the copies, and an odd pitch puts a cell's copies in different banks.
struct Copies {
    int* words;
    int pitch, count;

    // Takes as many as fit in `room` words and cost less to clear and merge than counting does.
    __device__ static Copies within(int* words, i64 room, i64 cells, i64 items) {
        const i64 pitch = cells | 1;
        int count = pitch <= room;
        while (count && count < WARP && 2 * count * pitch <= lesser(room, items / 2)) count *= 2;
        return {words, (int)pitch, count};
    }

    __device__ int* own() const { return words + (threadIdx.x & (count - 1)) * pitch; }

    __device__ int total(int cell) const {
        int sum = 0;
        for (int copy = 0; copy < count; ++copy) sum += words[copy * pitch + cell];
        return sum;
    }
};

// Finds a row's window with the whole block. Sizes past `room` are cut to it, and fit no table.
__device__ inline Window measure(Row row, i64 n, i64 room) {
    if (threadIdx.x < 2) shared_memory[threadIdx.x] = LARGEST;
    __syncthreads();
    lower_bounds(block_team(), row, n, shared_memory);
    __syncthreads();
    const i64 low = shared_memory[0], high = ~shared_memory[1];
    __syncthreads();
    return {low, (int)lesser((u64)high - low, (u64)room) + 1};
}

// The main kernel. A block takes a pair, counts it in `room` words of shared memory, reduces the
// table there and writes the record. It keeps the windows of its last pair, and measures new ones
// only when a label falls outside, so most rows are read once. A pair whose table does not fit
// keeps a record of zeros. Fields outside OFFERED are not compiled in, and cost no registers.
template <int OFFERED>
KERNEL summarize_pairs(i64 pairs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 n,
                       i64 asked, i64 room, i64* records) {
    const int needs = asked & OFFERED;
    const bool solves = needs & (NEEDS_MATCHING | NEEDS_EXPECTATION);
    const int per_cluster = 1 + solves * SCRATCH_PER_CLUSTER;
    int* const sizes = (int*)shared_memory;
    Window x{}, y{};
    Copies copies{};
    for (i64 pair = blockIdx.x; pair < pairs; pair += gridDim.x) {
        const Row a = SIDE(a).row(pair), b = SIDE(b).row(pair);
        bool missed = !copies.count;
        do {
            if (missed) {
                x = measure(a, n, room), y = measure(b, n, room);
                const int lines = per_cluster * (x.size + y.size);
                copies = Copies::within(sizes + lines, room - lines, (i64)x.size * y.size, n);
                if (!copies.count) break;
            }
            clear(sizes, x.size + y.size);
            clear(copies.words, copies.count * copies.pitch);
            __syncthreads();
            missed = __syncthreads_or(scatter<unsigned>(block_team(), a, b, n, x, y, copies.own()));
        } while (missed);
        if (missed) continue;

        const int k = x.size, l = y.size, cells = k * l;
        const Table table{copies.words, cells, nullptr, nullptr, sizes, sizes + k, k, l};
        for (int cell = threadIdx.x; cell < cells; cell += THREADS)
            table.add_to_margins(cell, table.counts[cell] = copies.total(cell));
        __syncthreads();
        const Record record{records + pair, pairs, block_team()};
        int* const scratch = table.sizes_b + table.l;
        sum_table(table, n, needs, record);
        if (needs & NEEDS_EXPECTATION) sum_expectations(table, n, scratch, record);
        if (needs & NEEDS_MATCHING && threadIdx.x < WARP) match_table(table, scratch, record);
        __syncthreads();
    }
}

// Counts into k by l tables in global memory, with several blocks a pair if need be. Each block
// goes through shared memory if the table fits in `room` words. Null bounds mean labels from 0.
KERNEL count_dense(i64 pairs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 n,
                   const i64* bounds_a, const i64* bounds_b, i64 k, i64 l, i64 room, int* tables) {
    const Copies copies = Copies::within((int*)shared_memory, room, k * l, n * THREADS / team_size);
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Row a = SIDE(a).row(pair), b = SIDE(b).row(pair);
        const Window x{bounds_a ? bounds_a[2 * SIDE(a).index(pair)] : 0, (int)k};
        const Window y{bounds_b ? bounds_b[2 * SIDE(b).index(pair)] : 0, (int)l};
        int* const table = tables + pair * k * l;
        if (!copies.count) {
            scatter<i64>(team, a, b, n, x, y, table);
            return;
        }
        clear(copies.words, copies.count * copies.pitch);
        __syncthreads();
        scatter<unsigned>(team, a, b, n, x, y, copies.own());
        __syncthreads();
        for (int cell = threadIdx.x; cell < k * l; cell += THREADS)
            if (const int count = copies.total(cell)) atomicAdd(table + cell, count);
        __syncthreads();
    });
}

// Counts each cell at one of its items, so the codes themselves give the cells' rows and columns.
KERNEL count_sparse(i64 pairs, i64 team_size, TABLE_PARAMETERS, int* owners) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table t = TABLE(pair);
        const auto cell_of = [&](int item) { return (u64)t.rows[item] << 32 | t.columns[item]; };
        int* const own = owners + pair * 2 * cells;
        for (i64 item = team.rank; item < cells; item += team.size)
            atomicAdd(t.counts + representative(own, 2 * cells, item, cell_of), 1);
    });
}
