// Labels -> tables, and for most pairs straight on to their records.

// Copies of a table in shared memory. Sorted labels send a whole warp to one cell, so its lanes
// spread over the copies, and an odd pitch puts a cell's copies in different banks.
struct Copies {
    int* words;
    int pitch, count;

    // Takes as many as fit in `room` words and cost less to clear and merge than counting does.
    __device__ static Copies within(int* words, i64 room, i64 k, i64 l, i64 items) {
        const i64 pitch = k * l | 1;
        if (greater(k, l) <= FEW) items = 0;  // those are counted in registers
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

// Finds the window of every `step`-th label. Sizes past `room` are cut to it, and fit no table.
__device__ inline Window measure(Team team, Row row, i64 n, i64 step, i64 room) {
    const Bounds own = own_bounds(team, row, n, step);
    const Bounds all = joined_bounds(team, own.low, ~own.high, shared_memory);
    return {all.low, (int)lesser((u64)all.high - all.low, (u64)room) + 1};
}

// Adds the tables of a pair's parts up, with a block. Returns whether any part missed a label.
__device__ inline bool add_parts(const int* partials, int parts, int pitch, Window x, Window y,
                                 int* table) {
    const int cells = x.size * y.size;
    bool missed = false;
    for (int i = threadIdx.x; i < parts * cells; i += THREADS) {
        const int count = partials[i / cells * pitch + i % cells];
        missed |= count < 0;
        if (count > 0) atomicAdd(table + i % cells, count);
    }
    return missed;
}

// Writes all the fields of a table in shared memory, which has scratch space after its margins.
__device__ inline void reduce_table(const Table& t, i64 n, int needs, const double* known,
                                    Record record) {
    if (needs & NEEDS_DROPS) {
        n = 0;
        for (int i = 0; i < t.k; ++i) n += t.sizes_a[i];
    }
    if (!record.team.rank) record.column[ITEMS * record.pairs] = n;
    sum_table(t, n, needs, known, record);
    if (needs & NEEDS_EXPECTATION) sum_expectations(t, n, t.sizes_b + t.l, record);
    if (needs & NEEDS_MATCHING && record.team.rank < WARP) match_table(t, t.sizes_b + t.l, record);
}

// The main kernel. A warp or a block takes a pair, counts it in `room` words of shared memory,
// reduces the table there and writes the record. It guesses the windows from a sample, keeps them
// from pair to pair, and measures them only when a label falls outside, so most rows are read once.
// A pair whose table does not fit is marked as passed over.
//
// A long pair is cut into `parts`. A first launch, without `records`, leaves a table for each in
// `partials`, and a second adds those up. All see the same sample, and so the same windows.
template <class A, class B>
KERNEL summarize_pairs(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 n,
                       i64 needs, i64 room, i64 parts, int* partials, const double* known,
                       i64* records, i64 fields, double* flag) {
    if (flag && !blockIdx.x && !threadIdx.x) *flag = 0;  // for the formulas, which come next
    const int size = team_size, teams = THREADS / size;
    const Team team{(int)threadIdx.x % size, size};
    const int per_cluster = needs & (NEEDS_MATCHING | NEEDS_EXPECTATION) ? SCRATCH_PER_CLUSTER : 0;
    int* const sizes = (int*)shared_memory + threadIdx.x / size * room;
    Window x{}, y{};
    Copies copies{};
    for (i64 job = (i64)blockIdx.x * teams + threadIdx.x / size; job < jobs;
         job += (i64)gridDim.x * teams) {
        const i64 pair = records ? job : job / parts;
        const Row a = SIDE(a).row(pair), b = SIDE(b).row(pair);
        bool missed = !copies.count || partials, guessing = missed;
        while (true) {
            if (missed) {
                const i64 step = guessing ? n / (partials ? 8 * size : 2 * size) | 1 : 1;
                x = measure(team, a, n, step, room), y = measure(team, b, n, step, room);
                const int lines = (1 + per_cluster) * (x.size + y.size);
                copies = Copies::within(sizes + lines, room - lines, x.size, y.size, n / parts);
                if (!copies.count) break;
            }
            team.clear(sizes, x.size + y.size);
            team.clear(copies.words, copies.count * copies.pitch);
            team.sync();
            if (partials && records) {
                missed = add_parts(partials + pair * parts * room, parts, room, x, y, copies.words);
            } else {
                const int part = partials ? job % parts : 0;
                const Team all{part * size + team.rank, (int)parts * size};
                missed = count_items<A, B>(all, a, b, n, x, y, copies.own());
            }
            missed = team.any(missed);
            if (!missed || partials) break;
            guessing = false;
        }
        const int k = x.size, l = y.size;
        if (!records) {
            for (int cell = team.rank; cell < k * l && copies.count; cell += size)
                partials[job * room + cell] = missed ? -1 : copies.total(cell);
        } else {
            if (team.rank < fields)
                records[team.rank * jobs + pair] = missed && team.rank == ITEMS ? PASSED_OVER : 0;
            if (!missed) {
                const bool drops = needs & NEEDS_DROPS;
                const Table table{copies.words, k * l, nullptr, nullptr, sizes, sizes + k, k, l};
                for (int cell = team.rank; cell < k * l; cell += size)
                    table.settle(cell, copies.total(cell), drops && !x.low, drops && !y.low);
                team.sync();
                reduce_table(table, n, needs, known, Record{records + pair, jobs, team});
            }
        }
        team.sync();
    }
}

// Counts into k by l tables in global memory, with several blocks a pair if need be. Each block
// goes through shared memory if the table fits in `room` words. Null bounds mean labels from 0.
template <class A, class B>
KERNEL count_dense(i64 pairs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 n,
                   const i64* bounds_a, const i64* bounds_b, i64 k, i64 l, i64 room, int* tables) {
    const Copies copies = Copies::within((int*)shared_memory, room, k, l, n * THREADS / team_size);
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Row a = SIDE(a).row(pair), b = SIDE(b).row(pair);
        const Window x{bounds_a ? bounds_a[2 * SIDE(a).index(pair)] : 0, (int)k};
        const Window y{bounds_b ? bounds_b[2 * SIDE(b).index(pair)] : 0, (int)l};
        int* const table = tables + pair * k * l;
        block_team().clear(copies.words, copies.count * (i64)copies.pitch);
        __syncthreads();
        count_items<A, B>(team, a, b, n, x, y, copies.count ? copies.own() : table);
        if (!copies.count) return;
        __syncthreads();
        for (int cell = threadIdx.x; cell < k * l; cell += THREADS)
            if (const int count = copies.total(cell)) atomicAdd(table + cell, count);
        __syncthreads();
    });
}

// Counts each cell at one of its items, so the codes themselves give the cells' rows and columns.
PLAIN_KERNEL count_sparse(i64 pairs, i64 team_size, TABLE_PARAMETERS, int* owners) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table t = TABLE(pair);
        const auto cell_of = [&](int item) { return (u64)t.rows[item] << 32 | t.columns[item]; };
        int* const own = owners + pair * 2 * cells;
        for (i64 item = team.rank; item < cells; item += team.size)
            atomicAdd(t.counts + representative(own, 2 * cells, item, cell_of), 1);
    });
}
