// Expected mutual information under random shuffles.
//
// It is a sum with a term for each pair of cluster sizes, and each term takes thousands of
// double-precision instructions. The tables of a study share most of their sizes, so the distinct
// pairs of a whole chunk are found first, and each is evaluated once.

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
        for (i64 cluster = team.rank; cluster < k; cluster += team.size) {
            if (!sizes[cluster]) continue;
            const auto alike = [&](int other) { return sizes[other] == sizes[cluster]; };
            const int first = representative(words, 2 * k, cluster, sizes[cluster], alike);
            atomicAdd(repeats() + first, 1);
            if (first == cluster) clusters()[atomicAdd(length(), 1)] = first;
        }
    }
};

// Two sizes among n items, and how many pairs of a table's clusters have them.
struct SizePair {
    i64 smaller, larger, n, repeats;
};

// Four launches, one for each `phase`. A table has `down` by `along` slots for its pairs of sizes.
// `lists` starts as zeros. It holds a hash table, each slot's representative, the distinct ones among
// those, and their number.
template <class Count>
KERNEL expect_tables(i64 jobs, i64 team_size, TABLE_PARAMETERS, i64 pairs, i64 phase, i64 down,
                     i64 along, int* scratch, int* lists, double* values, i64* records) {
    const i64 slots = pairs * down * along;
    int *const firsts = lists + 2 * slots, *const distinct = firsts + slots, *const found = distinct + slots;
    const auto tally = [&](i64 pair, bool second) {
        int* const own = scratch + pair * SCRATCH_PER_CLUSTER * (k + l);
        return second ? Tally{own + 4 * k + 1, TABLE(pair).sizes_b(), l} : Tally{own, TABLE(pair).sizes_a(), k};
    };
    const auto sizes_at = [&](u32 slot) {
        const i64 pair = slot / (u32)(down * along);
        const int i = slot / (u32)along % (u32)down, j = slot % (u32)along;
        const Tally x = tally(pair, false), y = tally(pair, true);
        if (i >= *x.length() || j >= *y.length()) return SizePair{};
        const int row = x.clusters()[i], column = y.clusters()[j], a = x.sizes[row], b = y.sizes[column];
        const i64 repeats = (i64)x.repeats()[row] * y.repeats()[column];
        return SizePair{lesser(a, b), greater(a, b), records[ITEMS * pairs + pair], repeats};
    };
    for_each_team(jobs, team_size, [&](i64 job, Team team) {
        if (phase == 0) {  // a job is a pair
            if (records[ITEMS * pairs + job] > 0) tally(job, false).fill(team), tally(job, true).fill(team);
            return;
        }
        if (phase == 2 && job >= *found) return;
        const int slot = phase == 2 ? distinct[job] : job;
        const SizePair own = sizes_at(slot);
        if (!own.repeats) return;
        if (phase == 1) {
            const auto alike = [&](int other) {
                const SizePair c = sizes_at(other);
                return c.smaller == own.smaller && c.larger == own.larger && c.n == own.n;
            };
            const u64 key = (u64)(own.smaller << 32 | own.larger) * 0x10001 + own.n;
            firsts[slot] = representative(lists, 2 * slots, slot, key, alike);
            if (firsts[slot] == slot) distinct[atomicAdd(found, 1)] = slot;
        } else if (phase == 2) {
            values[slot] = expectation(own.smaller, own.larger, own.n);
        } else {
            FixedSum term;
            term.add(values[firsts[slot]] * own.repeats);
            Record{records + slot / (down * along), pairs, team, false}.add(EXPECTED_MI, term);
        }
    });
}
