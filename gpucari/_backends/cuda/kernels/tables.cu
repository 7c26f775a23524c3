// A contingency table, in shared or global memory, and the sums over its cells and margins.
// The terms are those of terms.py, which explains them.

struct Table {
    int* counts;
    i64 cells;
    const int *rows, *columns;  // each cell's place; null if the table is dense, k by l
    int *sizes_a, *sizes_b;
    int k, l;

    __device__ int quotient(i64 cell) const { return cell >> 31 ? cell / l : (int)cell / l; }
    __device__ int row(i64 cell) const { return rows ? rows[cell] : quotient(cell); }
    __device__ int column(i64 cell) const { return rows ? columns[cell] : cell - (i64)quotient(cell) * l; }


    // Stores a cell's count, or 0 in a first row or column that is dropped, and adds it to the
    // margins. Returns what it stored.
    __device__ int settle(i64 cell, int count, bool drops_row, bool drops_column) const {
        if (count) {
            const int i = row(cell), j = column(cell);
            if ((drops_row && !i) || (drops_column && !j)) count = 0;
            atomicAdd(sizes_a + i, count);
            atomicAdd(sizes_b + j, count);
        }
        return counts[cell] = count;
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

// The terms of a table of n items. Double precision is slow on most cards, so `known` holds log c
// for each count below KNOWN_COUNTS, and then growth(c).
struct Terms {
    const double* known;
    i64 n;
    double log_n = 0, share = 0;

    __device__ Terms(const double* known, i64 n, int needs) : known(known), n(n) {
        if (needs & NEEDS_ENTROPIES && n)
            log_n = n < KNOWN_COUNTS ? known[n] : log((double)n), share = 1.0 / n;
    }

    __device__ double entropy(i64 count) const {
        if (count < KNOWN_COUNTS && 2 * count <= n) return count * share * (log_n - known[count]);
        return count * share * log1p((double)(n - count) / count);
    }

    __device__ double growth(i64 count) const {
        if (count < KNOWN_COUNTS) return known[KNOWN_COUNTS + count];
        return log((double)count) + (count - 1) * log1p(1.0 / (count - 1));
    }

    __device__ double swap(i64 count, i64 a, i64 b) const {
        const i64 shrinking = count * (n - a - b + count), growing = (a - count) * (b - count);
        return (shrinking * growth(count) - growing * growth(count + 1)) * (2.0 / n / n / n);
    }
};

// Adds the squares and, if needed, the entropy of some counts. Returns this thread's non-zero ones.
__device__ inline int sum_counts(const int* counts, i64 length, const Terms& terms, int needs,
                                 Record record, int squares_field, int entropy_field) {
    i64 squares = 0;
    int occupied = 0;
    FixedSum entropy;
    for (i64 i = record.team.rank; i < length; i += record.team.size) {
        const i64 count = counts[i];
        squares += count * count;
        occupied += count > 0;
        if (needs & NEEDS_ENTROPIES && count) entropy.add(terms.entropy(count));
    }
    record.add(squares_field, squares);
    if (needs & NEEDS_ENTROPIES) record.add(entropy_field, entropy);
    return occupied;
}

// Adds every field that is a sum over the cells or the margins.
__device__ inline void sum_table(const Table& t, i64 n, int needs, const double* known,
                                 Record record) {
    const Terms terms(known, n, needs);
    sum_counts(t.counts, t.cells, terms, needs, record, SQUARES, ENTROPY);
    record.add(CLUSTERS_A, sum_counts(t.sizes_a, t.k, terms, needs, record, SQUARES_A, ENTROPY_A));
    record.add(CLUSTERS_B, sum_counts(t.sizes_b, t.l, terms, needs, record, SQUARES_B, ENTROPY_B));
    if (needs & NEEDS_SWAPS) {
        FixedSum loss;
        for (i64 cell = record.team.rank; cell < t.cells; cell += record.team.size)
            if (const int count = t.counts[cell])
                loss.add(terms.swap(count, t.sizes_a[t.row(cell)], t.sizes_b[t.column(cell)]));
        record.add(SWAP_LOSS, loss);
    }
}

PLAIN_KERNEL sum_margins(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 drops, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table table = TABLE(pair);
        i64 items = 0;
        for (i64 cell = team.rank; cell < cells; cell += team.size)
            items += table.settle(cell, table.counts[cell], drops, drops);
        Record{records + pair, pairs, team}.add(ITEMS, items);
    });
}

PLAIN_KERNEL sum_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, i64 needs, const double* known,
                        i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const i64 n = records[ITEMS * pairs + pair];
        sum_table(TABLE(pair), n, needs, known, Record{records + pair, pairs, team});
    });
}
