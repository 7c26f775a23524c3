// A contingency table, in shared or global memory, and how it becomes a pair's record.
//
// Kernels are compiled for the fields that are NEEDED, so that none carries code it does not run.

// The counts, and straight after them the sizes of the k and of the l clusters.
struct Table {
    int* counts;
    i64 cells;
    int k, l;
    const int *rows = nullptr, *columns = nullptr;  // each cell's place; null if the table is dense

    __device__ int* sizes_a() const { return counts + cells; }
    __device__ int* sizes_b() const { return counts + cells + k; }
    __device__ int row(i64 cell) const { return rows ? rows[cell] : (u64)cell / l; }
    __device__ int column(i64 cell) const { return rows ? columns[cell] : (u64)cell % l; }
};

// The words between tables in shared memory. It is odd, so that the lanes of a warp, each with its
// own table, use different banks.
__device__ constexpr int pitch_of(int k, int l) { return (k * l + k + l) | 1; }

// One pair's column of the record. A team that is `alone` with it stores its sums. Other teams add
// theirs to zeros.
struct Record {
    i64* column;
    i64 pairs;
    Team team;
    bool alone;

    __device__ void add(int field, i64 value) const {
        if (team.size > 1) value = warp_sum(value);
        if (team.rank % WARP) return;
        if (alone) column[field * pairs] = value;
        else if (value) atomicAdd((u64*)(column + field * pairs), (u64)value);
    }

    __device__ void add(int field, FixedSum sum) const {
        add(field, sum.high);
        add(field + 1, sum.low);
    }
};

// Adds the squares and, if needed, the entropy of some counts. Returns this thread's non-zero ones.
template <int NEEDED, class Index>
__device__ inline int sum_counts(const int* counts, Index length, Terms terms, Record record,
                                 int squares_field, int entropy_field) {
    i64 squares = 0;
    int occupied = 0;
    FixedSum entropy;
#pragma unroll(NEEDED & NEEDS_ENTROPIES ? 1 : 4)
    for (Index i = record.team.rank; i < length; i += record.team.size) {
        const int count = counts[i];
        squares += (i64)count * count;
        occupied += count > 0;
        if (NEEDED & NEEDS_ENTROPIES) terms.add_entropy(count, entropy);
    }
    record.add(squares_field, squares);
    if (NEEDED & NEEDS_ENTROPIES) record.add(entropy_field, entropy);
    return occupied;
}

// Adds every field that is a sum over the cells or the margins.
template <int NEEDED, class Index>
__device__ inline void sum_table(Table t, Terms terms, Record r) {
    sum_counts<NEEDED, Index>(t.counts, t.cells, terms, r, SQUARES, ENTROPY);
    r.add(CLUSTERS_A, sum_counts<NEEDED, Index>(t.sizes_a(), t.k, terms, r, SQUARES_A, ENTROPY_A));
    r.add(CLUSTERS_B, sum_counts<NEEDED, Index>(t.sizes_b(), t.l, terms, r, SQUARES_B, ENTROPY_B));
    if (NEEDED & NEEDS_SWAPS) {
        FixedSum loss;
#pragma unroll 1
        for (Index cell = r.team.rank; cell < t.cells; cell += r.team.size)
            if (const int count = t.counts[cell])
                loss.add(terms.swap(count, t.sizes_a()[t.row(cell)], t.sizes_b()[t.column(cell)]));
        r.add(SWAP_LOSS, loss);
    }
}

// Where a counting kernel puts what it finds. `tables` is null unless a later kernel needs them.
#define OUTPUT_PARAMETERS i64 pairs, i64 n, const i64 *known, i64 *records, int *tables
#define OUTPUT Output{pairs, n, known, records, tables}

struct Output {
    i64 pairs, n;
    const i64* known;
    i64* records;
    int* tables;

    // Marks a pair that has a label for which its table had no row or column. The host counts it
    // again. The mark stays negative, whatever the pair's other parts add to it.
    __device__ void pass_over(i64 pair, Team team, bool alone) const {
        const Record record{records + pair, pairs, team, alone};
        record.add(ITEMS, team.rank ? 0 : -(1LL << 40));
    }

    // Turns a dense table in shared memory into its pair's record. A table that counts only a part
    // of its pair is added to the pair's table in global memory instead.
    template <int NEEDED>
    __device__ void finish(i64 pair, Table t, Team team, bool complete) const {
        const bool alone = team.size <= WARP && !(NEEDED & IN_PARTS);
        if (!complete) return pass_over(pair, team, alone);
        const int cells = t.cells, words = cells + t.k + t.l, first = NEEDED & NEEDS_DROPS ? 1 : 0;
        if (NEEDED & IN_PARTS) {
            for (int cell = team.rank; cell < cells; cell += team.size)
                if (t.counts[cell]) atomicAdd(tables + pair * words + cell, t.counts[cell]);
            return;
        }
        if (first) {  // the items to drop have the code 0
            for (int i = team.rank; i < t.k; i += team.size) t.counts[i * t.l] = 0;
            for (int j = team.rank + 1; j < t.l; j += team.size) t.counts[j] = 0;
            team.sync();
        }
        const auto sum_margin = [&](int* sizes, int length, int apart, int others, int step) {
            for (int i = team.rank; i < length; i += team.size) {
                int size = 0;
                for (int j = 0; j < others; ++j) size += t.counts[i * apart + j * step];
                sizes[i] = size;
            }
        };
        sum_margin(t.sizes_a(), t.k, t.l, t.l, 1);
        sum_margin(t.sizes_b(), t.l, 1, t.k, t.l);
        team.sync();
        int kept = first ? 0 : n;
        for (int i = 0; first && i < t.k; ++i) kept += t.sizes_a()[i];
        if (!team.rank) records[ITEMS * pairs + pair] = kept;
        sum_table<NEEDED, int>(t, Terms{known, kept, kept == n}, {records + pair, pairs, team, alone});
        if (NEEDED & (NEEDS_MATCHING | NEEDS_EXPECTATION | NEEDS_MAJORITIES))
            for (int i = team.rank; i < words; i += team.size) tables[pair * words + i] = t.counts[i];
    }

    // The same for a thread with a table of its own, which is complete if it holds so many items.
    template <int NEEDED>
    __device__ void finish_alone(i64 pair, Table t, int items) const {
        for (int cell = 0; cell < (int)t.cells; ++cell) items -= t.counts[cell];
        finish<NEEDED>(pair, t, Team{0, 1}, !items);
    }
};

// A batch of tables in global memory. A step of 0 lets all share one array of rows or columns.
#define TABLE_PARAMETERS \
    int *tables, i64 cells, i64 k, i64 l, const int *rows, i64 rows_step, const int *columns, i64 columns_step
#define TABLE(pair)                                                                     \
    Table{tables + pair * (cells + k + l), cells, (int)k, (int)l, rows + pair * rows_step, \
          columns + pair * columns_step}

// Tables that were counted in global memory take two launches: one for the margins, and one for the
// sums, which need them.
PLAIN_KERNEL sum_margins(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 drops, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table t = TABLE(pair);
        i64 items = 0;
        for (i64 cell = team.rank; cell < cells; cell += team.size) {
            const int count = t.counts[cell];
            if (!count) continue;
            const int i = t.row(cell), j = t.column(cell);
            if (drops && !(i && j)) t.counts[cell] = 0;
            else atomicAdd(t.sizes_a() + i, count), atomicAdd(t.sizes_b() + j, count), items += count;
        }
        Record{records + pair, pairs, team, false}.add(ITEMS, items);
    });
}

template <int NEEDED>
KERNEL sum_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 n, const i64* known, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        if (const i64 kept = records[ITEMS * pairs + pair]; kept > 0)
            sum_table<NEEDED, i64>(TABLE(pair), {known, kept, kept == n}, {records + pair, pairs, team, false});
    });
}

// Adds up the largest cell of each column. Each cell adds what it raises its column's maximum by,
// and those rises sum to the maximum in whatever order they come.
PLAIN_KERNEL sum_majorities(i64 pairs, i64 team_size, TABLE_PARAMETERS, int* largest, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table t = TABLE(pair);
        if (records[ITEMS * pairs + pair] <= 0) return;
        i64 rises = 0;
        for (i64 cell = team.rank; cell < cells; cell += team.size)
            if (const int count = t.counts[cell])
                rises += greater(count - atomicMax(largest + pair * l + t.column(cell), count), 0);
        Record{records + pair, pairs, team, false}.add(MAJORITY, rises);
    });
}
