// Bringing labels into the form that is counted fastest: rows of small integers.

// Copies a batch whose partitions lie side by side, through tiles, so that reads and writes are
// both coalesced.
template <class Label>
KERNEL transpose(i64 tiles, i64 team_size, SIDE_PARAMETERS(x), i64 n, Label* out) {
    i64* const tile = shared_memory;
    const int lane = threadIdx.x % WARP;
    const i64 across = (n + WARP - 1) / WARP;
    for (i64 job = blockIdx.x; job < tiles; job += gridDim.x) {
        const i64 top = job / across * WARP, left = job % across * WARP;
        for (int i = threadIdx.x / WARP; i < WARP; i += THREADS / WARP)
            if (top + lane < x_rows && left + i < n)
                tile[i * TILE_PITCH + lane] =
                    *(const Label*)(x_data + (top + lane) * x_down + (left + i) * x_along);
        __syncthreads();
        for (int i = threadIdx.x / WARP; i < WARP; i += THREADS / WARP)
            if (top + i < x_rows && left + lane < n)
                out[(top + i) * n + left + lane] = tile[lane * TILE_PITCH + i];
        __syncthreads();
    }
}

// Turns each row into bytes from 1, and its `ignored` labels, and NaN if `drops_nan`, into 0. The
// second look at a row finds it in the cache. A row that is not whole numbers of a narrow range is
// marked as `failed`.
template <class Label>
KERNEL narrow(i64 rows, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64 drops_nan,
              const Label* ignored, i64 ignored_count, u8* codes, u8* failed) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const auto label_at = [&](i64 item) {
            return *(const Label*)(x_data + row * x_down + item * x_along);
        };
        const auto dropped = [&](Label label) {
            bool found = drops_nan && label != label;
            for (int i = 0; i < ignored_count; ++i) found |= label == ignored[i];
            return found;
        };
        i64 low = LARGEST, high_complement = LARGEST;
        bool faulty = false;
        for (i64 item = team.rank; item < n; item += team.size) {
            const Label label = label_at(item);
            if (dropped(label)) continue;
            const bool real = (Label)0.5 != 0;
            const i64 whole = real && !(fabs((double)label) < 0x1p53) ? 0 : (i64)label;
            faulty |= (Label)whole != label;
            low = lesser(low, whole), high_complement = lesser(high_complement, ~whole);
        }
        i64* const bounds = shared_memory + threadIdx.x / team.size * 2;
        const Bounds found = joined_bounds(team, low, high_complement, bounds);
        faulty = team.any(faulty) || (found.low <= found.high && (u64)found.high - found.low >= 255);
        if (!team.rank) failed[row] = faulty;
        for (i64 item = team.rank; item < n && !faulty; item += team.size) {
            const Label label = label_at(item);
            codes[row * n + item] = dropped(label) ? 0 : (u64)(i64)label - found.low + 1;
        }
    });
}
