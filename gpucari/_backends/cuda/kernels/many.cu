// Counting with more clusters, by scatter-add: each item adds 1 to its cell.

// A TEAM, which is a warp or a block, takes a pair or one of its `parts`. Its table lies in shared
// memory, where atomics are quick, unless it is too large and must be counted IN_GLOBAL memory. If
// `crossed` is not 0, side b has that many rows, and each row of side a meets all of them.
template <class A, class B, int TEAM, int NEEDED>
KERNEL count_many(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 parts,
                  i64 part_length, i64 crossed, i64 k, i64 l, OUTPUT_PARAMETERS) {
    constexpr int AHEAD = sizeof(A) + sizeof(B) > 9 ? 4 : 8;  // loads that wait for memory together
    for_each_team(jobs, TEAM, [&](i64 job, Team team) {
        const i64 pair = NEEDED & IN_PARTS ? job / parts : job;
        const u32 begin = NEEDED & IN_PARTS ? job % parts * part_length : 0;
        const A* x = SIDE(A, a).row(crossed ? pair / crossed : pair) + begin + team.rank;
        const B* y = SIDE(B, b).row(crossed ? pair % crossed : pair) + begin + team.rank;
        int* const counts = NEEDED & IN_GLOBAL ? tables + pair * (k * l + k + l)
                                               : (int*)shared_memory + threadIdx.x / TEAM * pitch_of(k, l);
        if (!(NEEDED & IN_GLOBAL)) team.clear(counts, k * l), team.sync();
        bool missed = false;
        const auto add = [&](A first, B second) {
            const auto row = SIDE(A, a).code(first);
            const auto column = SIDE(B, b).code(second);
            if (row >= (u32)k || column >= (u32)l) missed = true;
            else if (NEEDED & IN_GLOBAL) atomicAdd(counts + row * l + column, 1);
            else atomicAdd(counts + ((u32)row * (u32)l + (u32)column), 1);
        };
        int left = lesser(n - begin, part_length) - team.rank;
        for (; left > (AHEAD - 1) * TEAM; left -= AHEAD * TEAM, x += AHEAD * TEAM, y += AHEAD * TEAM) {
            A firsts[AHEAD];
            B seconds[AHEAD];
#pragma unroll
            for (int i = 0; i < AHEAD; ++i) firsts[i] = x[i * TEAM], seconds[i] = y[i * TEAM];
#pragma unroll
            for (int i = 0; i < AHEAD; ++i) add(firsts[i], seconds[i]);
        }
        for (int i = 0; i < left; i += TEAM) add(x[i], y[i]);
        missed = team.any(missed);
        if (!(NEEDED & IN_GLOBAL)) OUTPUT.finish<NEEDED>(pair, {counts, k * l, (int)k, (int)l}, team, !missed);
        else if (missed) OUTPUT.pass_over(pair, team, false);
        team.sync();
    });
}

// With far more cells than items, each cell is counted at one of its items, which a hash table
// finds. The codes themselves then give the cells' rows and columns.
PLAIN_KERNEL count_sparse(i64 pairs, i64 team_size, TABLE_PARAMETERS, int* owners) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const Table t = TABLE(pair);
        const auto cell_of = [&](int item) { return (u64)t.rows[item] << 32 | t.columns[item]; };
        for (i64 item = team.rank; item < cells; item += team.size) {
            const u64 cell = cell_of(item);
            const auto alike = [&](int other) { return cell_of(other) == cell; };
            atomicAdd(t.counts + representative(owners + pair * 2 * cells, 2 * cells, item, cell, alike), 1);
        }
    });
}
