// A contingency table, in shared or global memory, and how it becomes a pair's record.
//
// Kernels are compiled for the fields that are NEEDED, so that none carries code it does not run.

// The counts, and straight after them the sizes of the k and of the l clusters. A Count is an int, or
// an i64 if weights add up to more than an int holds.
template <class Count>
struct Table {
    Count* counts;
    i64 cells;
    int k, l;
    const int *rows = nullptr, *columns = nullptr;  // each cell's place; null if the table is dense

    __device__ Count* sizes_a() const { return counts + cells; }
    __device__ Count* sizes_b() const { return counts + cells + k; }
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
        if (team.rank % WARP == 0) put(field, value);
    }

    // Adds to several fields at once, in far fewer shuffles. The team is made of whole warps.
    template <class T, int COUNT>
    __device__ void add_consecutive(int first_field, T (&values)[COUNT]) const {
        sum_across_lanes<WARP>(values);
        if (lane() < COUNT) put(first_field + lane(), values[0]);
    }

    __device__ void put(int field, i64 value) const {
        if (alone) column[field * pairs] = value;
        else if (value) add_to(column + field * pairs, value);
    }

    __device__ void add(int field, FixedSum sum) const {
        add(field, sum.high);
        add(field + 1, sum.low);
    }
};

// A sum of squares of up to 124 bits, in three limbs that are 31 bits apart. wide.py explains it.
struct WideSquares {
    i64 limbs[3] = {};

    __device__ void add(i64 count) {
        const i64 high = count >> LIMB_BITS, low = count - (high << LIMB_BITS);
        const i64 carried = low * low >> LIMB_BITS;
        limbs[0] += low * low - (carried << LIMB_BITS);
        limbs[1] += 2 * high * low + carried;
        limbs[2] += high * high;
    }
};

// Adds the squares and, if needed, the entropy of some counts. Returns this thread's non-zero ones.
template <int NEEDED, class Index, class Count>
__device__ inline int sum_counts(const Count* counts, Index length, Terms terms, Record record,
                                 int squares_field, int entropy_field) {
    constexpr bool WIDE = sizeof(Count) == 8;
    i64 squares = 0;
    WideSquares wide_squares;
    int occupied = 0;
    FixedSum entropy;
#pragma unroll(NEEDED & NEEDS_ENTROPIES ? 1 : 4)
    for (Index i = record.team.rank; i < length; i += record.team.size) {
        const Count count = counts[i];
        if (WIDE) wide_squares.add(count);
        else squares += (i64)count * count;
        occupied += count > 0;
        if (NEEDED & NEEDS_ENTROPIES) terms.add_entropy(count, entropy);
    }
    if (WIDE) record.add_consecutive(SQUARE_LIMBS + 3 * (squares_field - SQUARES), wide_squares.limbs);
    else record.add(squares_field, squares);
    if (NEEDED & NEEDS_ENTROPIES) record.add(entropy_field, entropy);
    return occupied;
}

// Adds every field that is a sum over the cells or the margins.
template <int NEEDED, class Index, class Count>
__device__ inline void sum_table(Table<Count> t, Terms terms, Record r) {
    sum_counts<NEEDED, Index>(t.counts, t.cells, terms, r, SQUARES, ENTROPY);
    r.add(CLUSTERS_A, sum_counts<NEEDED, Index>(t.sizes_a(), t.k, terms, r, SQUARES_A, ENTROPY_A));
    r.add(CLUSTERS_B, sum_counts<NEEDED, Index>(t.sizes_b(), t.l, terms, r, SQUARES_B, ENTROPY_B));
    if (NEEDED & NEEDS_SWAPS) {
        FixedSum loss;
#pragma unroll 1
        for (Index cell = r.team.rank; cell < t.cells; cell += r.team.size)
            if (const Count count = t.counts[cell])
                loss.add(terms.swap(count, t.sizes_a()[t.row(cell)], t.sizes_b()[t.column(cell)]));
        r.add(SWAP_LOSS, loss);
    }
}

// Marks a pair that has a label for which its table had no row or column. The host counts it again.
// The mark stays negative, whatever is added to it afterwards.
__device__ inline void pass_over(i64* records, i64 pair) { atomicMin(records + pair, -(1LL << 62)); }

// Where a counting kernel puts what it finds. `tables` is null unless a later kernel needs them.
#define OUTPUT_PARAMETERS i64 pairs, i64 n, const i64 *known, i64 *records, int *tables
#define OUTPUT Output{pairs, n, known, records, tables}

struct Output {
    i64 pairs, n;
    const i64* known;
    i64* records;
    int* tables;

    // Turns a small table, which one thread has to itself, into its pair's record. The table is complete
    // if it holds so many `items`. One that counts only a part of its pair is added to the pair's table
    // in global memory instead.
    template <int NEEDED>
    __device__ void finish_alone(i64 pair, Table<int> t, int items) const {
        const int cells = t.cells, words = cells + t.k + t.l;
        for (int cell = 0; cell < cells; ++cell) items -= t.counts[cell];
        if (items) return pass_over(records, pair);
        if (NEEDED & IN_PARTS) {
            for (int cell = 0; cell < cells; ++cell)
                if (t.counts[cell]) atomicAdd(tables + pair * words + cell, t.counts[cell]);
            return;
        }
        finish_complete<NEEDED>(pair, t);
    }

    template <int NEEDED>
    __device__ void finish_complete(i64 pair, Table<int> t) const {
        constexpr bool DROPS = NEEDED & NEEDS_DROPS;
        const int words = t.cells + t.k + t.l;
        if (DROPS) {  // the items to drop have the code 0
            for (int i = 0; i < t.k; ++i) t.counts[i * t.l] = 0;
            for (int j = 1; j < t.l; ++j) t.counts[j] = 0;
        }
        const auto sum_margin = [&](int* sizes, int length, int apart, int others, int step) {
            for (int i = 0; i < length; ++i) {
                int size = 0;
                for (int j = 0; j < others; ++j) size += t.counts[i * apart + j * step];
                sizes[i] = size;
            }
        };
        sum_margin(t.sizes_a(), t.k, t.l, t.l, 1);
        sum_margin(t.sizes_b(), t.l, 1, t.k, t.l);
        int kept = DROPS ? 0 : n;
        for (int i = 0; DROPS && i < t.k; ++i) kept += t.sizes_a()[i];
        records[ITEMS * pairs + pair] = kept;
        sum_table<NEEDED, int>(t, Terms{known, kept, kept == n}, {records + pair, pairs, Team{0, 1}, true});
        if (NEEDED & FROM_TABLES)
            for (int i = 0; i < words; ++i) tables[pair * words + i] = t.counts[i];
    }
};

// A batch of tables in global memory. A step of 0 lets all share one array of rows or columns.
#define TABLE_PARAMETERS \
    Count *tables, i64 cells, i64 k, i64 l, const int *rows, i64 rows_step, const int *columns, i64 columns_step
#define TABLE(pair)                                                                                 \
    Table<Count>{tables + (pair) * (cells + k + l), cells, (int)k, (int)l, rows + (pair) * rows_step, \
                 columns + (pair) * columns_step}

// Tables that were counted in global memory take two launches: one for the margins, and one for the
// sums, which need them.
template <class Count>
KERNEL sum_margins(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 drops, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const auto t = TABLE(pair);
        i64 items = 0;
        for (i64 cell = team.rank; cell < cells; cell += team.size) {
            const Count count = t.counts[cell];
            if (!count) continue;
            const int i = t.row(cell), j = t.column(cell);
            if (drops && !(i && j)) t.counts[cell] = 0;
            else add_to(t.sizes_a() + i, count), add_to(t.sizes_b() + j, count), items += count;
        }
        Record{records + pair, pairs, team, false}.add(ITEMS, items);
    });
}

// The `known` terms are those of a table whose total is `n`.
template <class Count, int NEEDED>
KERNEL sum_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 n, const i64* known, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        if (const i64 kept = records[ITEMS * pairs + pair]; kept > 0)
            sum_table<NEEDED, i64>(TABLE(pair), {known, kept, kept == n}, {records + pair, pairs, team, false});
    });
}

// Adds up the largest cell of each column. Each cell adds what it raises its column's maximum by,
// and those rises sum to the maximum in whatever order they come.
template <class Count>
KERNEL sum_majorities(i64 pairs, i64 team_size, TABLE_PARAMETERS, Count* largest, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const auto t = TABLE(pair);
        if (records[ITEMS * pairs + pair] <= 0) return;
        i64 rises = 0;
        for (i64 cell = team.rank; cell < cells; cell += team.size)
            if (const Count count = t.counts[cell])
                rises += greater<Count>(count - atomicMax(largest + pair * l + t.column(cell), count), 0);
        Record{records + pair, pairs, team, false}.add(MAJORITY, rises);
    });
}
