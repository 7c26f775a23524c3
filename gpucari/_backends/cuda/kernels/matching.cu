// The optimal matching of a dense table, by one warp: the Hungarian method by shortest augmenting
// paths, with a lane for every 32nd column. A row whose largest cell lies in a free column is done
// after one step, so tables with an evident matching cost one pass.

// Uses 5 words of scratch space for each cluster of the larger side.
template <class Count>
__device__ inline void match_table(const Table<Count>& t, Count* scratch, Record record) {
    const int lane = record.team.rank;
    const bool upright = t.k <= t.l;  // the shorter side plays the rows, so that all get a column
    const int rows = lesser(t.k, t.l), columns = greater(t.k, t.l);
    const Count* row_sizes = upright ? t.sizes_a() : t.sizes_b();
    const int down = upright ? t.l : 1, along = upright ? 1 : t.l;
    const auto count = [&](int i, int j) { return (i64)t.counts[i * down + j * along]; };
    // A matched row's price is its cell minus its column's price, so only columns keep one.
    Count *owner = scratch, *price = owner + columns, *distance = price + columns;
    Count *previous = distance + columns, *settled = previous + columns;

    for (int j = lane; j < columns; j += WARP) owner[j] = -1, price[j] = 0;
    for (int root = 0; root < rows; ++root) {
        if (!row_sizes[root]) continue;
        int row = root, column = -1;
        Count shortest;
        i64 reach = row_sizes[root];  // keeps every distance within 0..n
        while (true) {
            Count nearest = LARGEST >> (64 - 8 * sizeof(Count));
            u32 choice = ~0u;  // a column, with its top bit set if it is taken
            for (int j = lane; j < columns; j += WARP) {
                if (row == root || j == column) settled[j] = j == column;
                if (settled[j]) continue;
                const i64 length = reach + price[j] - count(row, j);
                if (row == root || length < distance[j]) distance[j] = length, previous[j] = column;
                // Among equally near columns, a free one ends the search.
                const u32 candidate = (u32)(owner[j] >= 0) << 31 | j;
                if (distance[j] < nearest || (distance[j] == nearest && candidate < choice))
                    nearest = distance[j], choice = candidate;
            }
            shortest = warp_min(nearest);
            column = warp_min(nearest == shortest ? choice : ~0u) & 0x7fffffff;
            __syncwarp();
            row = owner[column];
            if (row < 0) break;
            reach = shortest + count(row, column) - price[column];
        }
        __syncwarp();
        for (int j = lane; j < columns; j += WARP)
            if (settled[j]) price[j] += shortest - distance[j];
        if (lane == 0)
            for (; column >= 0; column = previous[column])
                owner[column] = previous[column] < 0 ? root : owner[previous[column]];
        __syncwarp();
    }
    i64 matched = 0;
    for (int j = lane; j < columns; j += WARP)
        if (owner[j] >= 0) matched += count(owner[j], j);
    record.add(MATCHED, matched);
}

// A counting kernel may have found the matching evident. It has then recorded it, and left no table.
template <class Count>
KERNEL match_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, Count* scratch, i64* records) {
    for_each_team(pairs, WARP, [&](i64 pair, Team team) {
        Count* own = scratch + pair * SCRATCH_PER_CLUSTER * (k + l);
        const bool is_open = records[ITEMS * pairs + pair] > 0 && !records[MATCHED * pairs + pair];
        __syncwarp();
        if (is_open) match_table(TABLE(pair), own, Record{records + pair, pairs, team, true});
    });
}
