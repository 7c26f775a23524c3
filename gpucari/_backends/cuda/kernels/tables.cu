// A contingency table, in shared or global memory, and the sums over its cells and margins.
// The terms are those of terms.py, which explains them.

struct Table {
    int* counts;
    i64 cells;
    const int *rows, *columns;  // each cell's place; null if the table is dense, k by l
    int *sizes_a, *sizes_b;
    int k, l;

    __device__ int row(i64 cell) const { return rows ? rows[cell] : cell / l; }
    __device__ int column(i64 cell) const { return rows ? columns[cell] : cell % l; }

    __device__ void add_to_margins(i64 cell, int count) const {
        if (!count) return;
        atomicAdd(sizes_a + row(cell), count);
        atomicAdd(sizes_b + column(cell), count);
    }
};

// A batch of tables in global memory. A step of 0 lets all share one array of rows or columns.
#define TABLE_PARAMETERS                                                                    \
    int *counts, i64 cells, const int *rows, i64 rows_step, const int *columns,             \
    i64 columns_step, int *sizes, i64 k, i64 l
#define TABLE(pair)                                                                         \
    Table{counts + pair * cells, cells, rows + pair * rows_step,                            \
          columns + pair * columns_step, sizes + pair * (k + l), sizes + pair * (k + l) + k, \
          (int)k, (int)l}

__device__ inline double entropy_term(i64 count, i64 n) {
    return (double)count / n * log1p((double)(n - count) / count);
}

__device__ inline double growth(i64 count) {
    return log((double)count) + (count - 1) * log1p(1.0 / greater(count - 1, 1LL));
}

__device__ inline double swap_term(i64 count, i64 a, i64 b, i64 n) {
    const i64 shrinking = count * (n - a - b + count), growing = (a - count) * (b - count);
    return (shrinking * growth(count) - growing * growth(count + 1)) * (2.0 / n / n / n);
}

// Adds the squares and, if needed, the entropy of some counts. Returns this thread's non-zero ones.
__device__ inline int sum_counts(const int* counts, i64 length, i64 n, int needs, Record record,
                                 int squares_field, int entropy_field) {
    i64 squares = 0;
    int occupied = 0;
    FixedSum entropy;
    for (i64 i = record.team.rank; i < length; i += record.team.size) {
        const i64 count = counts[i];
        squares += count * count;
        occupied += count > 0;
        if (needs & NEEDS_ENTROPIES && count) entropy.add(entropy_term(count, n));
    }
    record.add(squares_field, squares);
    if (needs & NEEDS_ENTROPIES) record.add(entropy_field, entropy);
    return occupied;
}

// Adds every field that is a sum over the cells or the margins.
__device__ inline void sum_table(const Table& t, i64 n, int needs, Record record) {
    sum_counts(t.counts, t.cells, n, needs, record, SQUARES, ENTROPY);
    record.add(CLUSTERS_A, sum_counts(t.sizes_a, t.k, n, needs, record, SQUARES_A, ENTROPY_A));
    record.add(CLUSTERS_B, sum_counts(t.sizes_b, t.l, n, needs, record, SQUARES_B, ENTROPY_B));
    if (needs & NEEDS_SWAPS) {
        FixedSum loss;
        for (i64 cell = record.team.rank; cell < t.cells; cell += record.team.size)
            if (const int count = t.counts[cell])
                loss.add(swap_term(count, t.sizes_a[t.row(cell)], t.sizes_b[t.column(cell)], n));
        record.add(SWAP_LOSS, loss);
    }
}

KERNEL sum_margins(i64 pairs, i64 team_size, TABLE_PARAMETERS) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table table = TABLE(pair);
        for (i64 cell = team.rank; cell < cells; cell += team.size)
            table.add_to_margins(cell, table.counts[cell]);
    });
}

KERNEL sum_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 n, i64 needs, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        sum_table(TABLE(pair), n, needs, Record{records + pair, pairs, team});
    });
}
