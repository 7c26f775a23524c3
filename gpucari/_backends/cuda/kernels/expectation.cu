// Expected mutual information under random shuffles, by one team. terms.py explains the terms.

__device__ inline double overlap_ratio(i64 count, int step, i64 a, i64 b, i64 n) {
    const i64 rest = n - a - b + count;
    if (step > 0) return (double)((a - count) * (b - count)) / ((count + 1) * (rest + 1));
    return (double)(count * rest) / ((a - count + 1) * (b - count + 1));
}

__device__ inline double information_term(i64 count, i64 a, i64 b, i64 n) {
    return count ? (double)count / n * log((double)(count * n) / (a * b)) : 0.0;
}

// Averages the information term over the overlap of two clusters, walking outward from its mode.
__device__ inline double expectation(i64 a, i64 b, i64 n) {
    const i64 mode = (a + 1) * (b + 1) / (n + 2);
    double weights = 1.0, total = information_term(mode, a, b, n);
    for (int step = 1; step >= -1; step -= 2) {
        i64 count = mode;
        double weight = overlap_ratio(count, step, a, b, n);
        while (weight > NEGLIGIBLE_WEIGHT) {
            count += step;
            weights += weight;
            total += weight * information_term(count, a, b, n);
            weight *= overlap_ratio(count, step, a, b, n);
        }
    }
    return total / weights;
}

// The distinct sizes among k clusters, in 4 k + 1 words that start as zeros.
struct Tally {
    int* words;
    const int* sizes;
    i64 k;

    __device__ int* repeats() const { return words + 2 * k; }  // by representative cluster
    __device__ int* clusters() const { return words + 3 * k; }  // the representatives
    __device__ int* length() const { return words + 4 * k; }

    __device__ void fill(Team team) const {
        const auto size_of = [&](int cluster) { return sizes[cluster]; };
        for (i64 cluster = team.rank; cluster < k; cluster += team.size) {
            if (!sizes[cluster]) continue;
            const int first = representative(words, 2 * k, cluster, size_of);
            atomicAdd(repeats() + first, 1);
            if (first == cluster) clusters()[atomicAdd(length(), 1)] = first;
        }
    }
};

// Evaluates each couple of distinct sizes once.
__device__ inline void sum_expectations(const Table& t, i64 n, int* scratch, Record record) {
    const Tally x{scratch, t.sizes_a, t.k}, y{x.length() + 1, t.sizes_b, t.l};
    const Team team = record.team;
    team.clear(scratch, y.length() + 1 - scratch);
    team.sync();
    x.fill(team);
    y.fill(team);
    team.sync();
    const i64 across = *y.length(), couples = *x.length() * across;
    FixedSum sum;
    for (i64 couple = team.rank; couple < couples; couple += team.size) {
        const int i = x.clusters()[couple / across], j = y.clusters()[couple % across];
        const i64 a = t.sizes_a[i], b = t.sizes_b[j];
        const i64 repeats = (i64)x.repeats()[i] * y.repeats()[j];
        sum.add(expectation(lesser(a, b), greater(a, b), n) * repeats);
    }
    record.add(EXPECTED_MI, sum);
    team.sync();  // the scratch space is free again
}

PLAIN_KERNEL expect_tables(i64 pairs, i64 team_size, TABLE_PARAMETERS, int* scratch, i64* records) {
    for_each_team(pairs, team_size, [&](i64 pair, Team team) {
        int* own = scratch + pair * SCRATCH_PER_CLUSTER * (k + l);
        const i64 n = records[ITEMS * pairs + pair];
        sum_expectations(TABLE(pair), n, own, Record{records + pair, pairs, team});
    });
}
