// Counting items that have weights. These are 64-bit integers, so their sums are exact in any order.

// A team takes a pair, and each item adds its weight to its cell in global memory. A side with a
// single row has a step of 0.
template <class A, class B>
KERNEL count_weighted(i64 pairs, i64 team_size, const A* a, i64 a_step, const B* b, i64 b_step, i64 n,
                      i64 k, i64 l, const i64* weights, i64* tables) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        const A* const x = a + pair * a_step;
        const B* const y = b + pair * b_step;
        for (i64 item = team.rank; item < n; item += team.size)
            atomicAdd((u64*)tables + (pair * k + (i64)x[item]) * l + (i64)y[item], (u64)weights[item]);
    });
}
