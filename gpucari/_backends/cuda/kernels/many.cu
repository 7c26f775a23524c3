// Counting with more clusters, or with weights, by scatter-add.

// A TEAM takes `batch` pairs in turn, or one of the `parts` into which a long pair is cut. If `crossed`
// is not 0, side b has that many rows, and each row of side a meets all of them.
template <class A, class B, int TEAM, int LAYOUT, int NEEDED>
PACKED_KERNEL count_packed(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 parts,
                           i64 part_length, i64 batch, i64 crossed, PACKED_PARAMETERS, OUTPUT_PARAMETERS) {
    for_each_team(jobs, TEAM, [&](i64 job, Team team) {
        const int first_word = threadIdx.x / TEAM * (int)room;
        PackedTable<TEAM, NEEDED> table{first_word, PACKED_SHAPE, team, !a_down};
        const auto add = [&](u32 row, u32 column) { add_to_half(table.words() + row * table.width, column, 1); };
        const auto add_four = [&](u32 rows, u32 columns) { table.add_four(rows, columns); };
        const u32 begin = NEEDED & IN_PARTS ? job % parts * part_length : 0;
        const int length = lesser(n - begin, part_length);
        u32 pair = (NEEDED & IN_PARTS ? job / parts : job) * batch;  // no card has room for 2^32 pairs
#pragma unroll 1
        for (int left = lesser(batch, pairs - pair); left; --left, ++pair) {
            const u32 row_of_a = (u32)crossed ? pair / (u32)crossed : pair;
            const A* const x = SIDE(A, a).row(row_of_a) + begin;
            const B* const y = SIDE(B, b).row(pair - row_of_a * (u32)crossed) + begin;
            table.reset([](int) { return Vector{}; });
            bool strayed;
            if constexpr (LAYOUT == BY_ITEM)
                strayed = scatter_items<TEAM>(SIDE(A, a), x, k, SIDE(B, b), y, l, length, team.rank, add);
            else
                strayed = scatter_words<TEAM, LAYOUT == BY_ALIGNED_WORD>(SIDE(A, a), x, k, SIDE(B, b), y, l, length,
                                                                         team.rank, add, add_four);
            if (!team.any(strayed)) table.finish(pair, OUTPUT);
            else if (strayed) pass_over(records, pair);
        }
    });
}

// Tables that are too large for shared memory, and those of items with `weights`, are counted straight
// into global memory. Weights are integers, so their sums are exact in any order.
template <class A, class B, class Count>
KERNEL count_global(i64 pairs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 n, i64 crossed,
                    i64 k, i64 l, const i64* weights, Count* tables, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const A* const x = SIDE(A, a).row(crossed ? pair / crossed : pair);
        const B* const y = SIDE(B, b).row(crossed ? pair % crossed : pair);
        Count* const counts = tables + pair * (k * l + k + l);
        bool strayed = false;
        for (i64 item = team.rank; item < n; item += team.size) {
            const Count weight = weights ? weights[item] : 1;
            const auto add = [&](u32 row, u32 column) { add_to(counts + row * l + column, weight); };
            strayed |= !add_in_range(SIDE(A, a), x[item], k, SIDE(B, b), y[item], l, add);
        }
        if (strayed) pass_over(records, pair);
    });
}

// With far more cells than items, each cell is counted at one of its items, which a hash table
// finds. The codes themselves then give the cells' rows and columns.
template <class Count>
KERNEL count_sparse(i64 pairs, i64 team_size, TABLE_PARAMETERS, const i64* weights, int* owners) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const auto t = TABLE(pair);
        const auto cell_of = [&](int item) { return (u64)t.rows[item] << 32 | t.columns[item]; };
        for (i64 item = team.rank; item < cells; item += team.size) {
            const u64 cell = cell_of(item);
            const auto alike = [&](int other) { return cell_of(other) == cell; };
            const int first = representative(owners + pair * 2 * cells, 2 * cells, item, cell, alike);
            add_to(t.counts + first, weights ? weights[item] : 1);
        }
    });
}
