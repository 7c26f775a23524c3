// Bringing labels into the form that is counted: rows of small integers that lie side by side.

// One side of a batch of pairs. `down` is the bytes from one row to the next, and is 0 if one row
// serves all pairs. A label's code is the label minus `low`.
template <class Label>
struct Side {
    const char* data;
    i64 down, low;

    __device__ const Label* row(i64 number) const { return (const Label*)(data + number * down); }

    // A label below `low` wraps around to a large code, so one comparison checks both ends.
    __device__ auto code(Label label) const {
        if constexpr (sizeof(Label) == 8) return (u64)label - low;
        else return (u32)label - (u32)low;
    }
};

#define SIDE_PARAMETERS(x) const char *x##_data, i64 x##_down, i64 x##_low
#define SIDE(Label, x) Side<Label>{x##_data, x##_down, x##_low}

// Labels of any layout, which may be floats, and of which some may be dropped.
template <class Label>
struct RawLabels {
    const char* data;
    i64 down, along, drops_nan;
    const Label* ignored;
    i64 ignored_count;

    __device__ Label at(i64 row, i64 item) const {
        return *(const Label*)(data + row * down + item * along);
    }
    __device__ bool drops(Label label) const {
        bool found = drops_nan && label != label;
        for (int i = 0; i < ignored_count; ++i) found |= label == ignored[i];
        return found;
    }
    __device__ static i64 whole(Label label) {
        const bool real = (Label)0.5 != 0;
        return real && !(fabs((double)label) < 0x1p53) ? 0 : (i64)label;
    }
};

#define RAW_PARAMETERS \
    const char *data, i64 down, i64 along, i64 drops_nan, const Label *ignored, i64 ignored_count
#define RAW_LABELS RawLabels<Label>{data, down, along, drops_nan, ignored, ignored_count}

// Finds the least and the greatest label that is kept. Both are stored so that the larger word wins
// and 0 stands for none, because zeros are the only memory that can be had without a kernel. It reads
// n labels of each row, in pieces of SAMPLED_PIECE, among which the `skipped` ones are spread evenly.
template <class Label>
KERNEL find_bounds(i64 rows, i64 team_size, RAW_PARAMETERS, i64 n, i64 skipped, u64* bounds) {
    const auto labels = RAW_LABELS;
    i64 low = LARGEST, high_complement = LARGEST;
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        for (i64 i = team.rank; i < n; i += team.size) {
            const i64 item = skipped ? i + i / SAMPLED_PIECE * skipped / (n / SAMPLED_PIECE - 1) : i;
            if (const Label label = labels.at(row, item); !labels.drops(label)) {
                low = lesser(low, labels.whole(label));
                high_complement = lesser(high_complement, ~labels.whole(label));
            }
        }
    });
    low = warp_min(low), high_complement = warp_min(high_complement);
    if (!lane()) atomicMax(bounds, (u64)LARGEST - low), atomicMax(bounds + 1, (u64)LARGEST - high_complement);
}

// Turns labels into bytes from 1, and those that are dropped into 0. A block takes 1,024 labels at a
// time. If the partitions lie side by side, as in Fortran order, those are a square that it turns in
// shared memory, so that reads and writes are both coalesced.
template <class Label>
KERNEL to_bytes(i64 tiles, i64 team_size, RAW_PARAMETERS, i64 rows, i64 n, i64 turned, i64 low,
                u8* codes, u32* failed) {
    const auto labels = RAW_LABELS;
    int* const square = (int*)shared_memory;
    const auto code_at = [&](i64 row, i64 item) {
        const Label label = labels.at(row, item);
        if (labels.drops(label)) return 0;
        const u64 code = (u64)labels.whole(label) - low;
        if (((Label)labels.whole(label) != label || code >= 255) && !*(volatile u32*)failed) atomicOr(failed, 1u);
        return (int)code + 1;
    };
    const i64 width = turned ? WARP : WARP * WARP, across = (n + width - 1) / width;
    for_each_team(tiles, THREADS, [&](i64 tile, Team team) {
        const i64 top = tile / across * (turned ? WARP : 1), left = tile % across * width;
        if (!turned) {
            for (i64 item = left + team.rank; item < lesser(n, left + width); item += THREADS)
                codes[top * n + item] = code_at(top, item);
            return;
        }
        for (int i = team.rank / WARP; i < WARP; i += THREADS / WARP)
            if (top + lane() < rows && left + i < n)
                square[i * (WARP + 1) + lane()] = code_at(top + lane(), left + i);
        __syncthreads();
        for (int i = team.rank / WARP; i < WARP; i += THREADS / WARP)
            if (top + i < rows && left + lane() < n)
                codes[(top + i) * n + left + lane()] = square[lane() * (WARP + 1) + i];
        __syncthreads();
    });
}

// Renumbers each row's clusters from 0, without gaps. The first launch numbers one item of each
// cluster and points the others at it, and the second follows those pointers. The numbers depend on
// timing, but no field of a record depends on the clusters' names. With `drops`, the number 0 is
// kept for the label 0.
template <class Label>
KERNEL renumber(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64 drops, i64 second,
                int* owners, int* codes, int* clusters) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const Label* const labels = SIDE(Label, x).row(row);
        int* const own = codes + row * n;
        for (i64 item = team.rank; item < n; item += team.size) {
            if (second) {
                if (own[item] < 0) own[item] = own[~own[item]];
                continue;
            }
            const Label label = labels[item];
            const auto alike = [&](int other) { return labels[other] == label; };
            const int first = representative(owners + row * 2 * n, 2 * n, item, label, alike);
            own[item] = drops && !label ? 0 : first == item ? atomicAdd(clusters + row, 1) + drops : ~first;
        }
    });
}
