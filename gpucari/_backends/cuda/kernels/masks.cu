// All pairs with few clusters. Each cluster is packed once into a bit mask, and a cell is the
// number of bits that two masks share: a matrix product with AND and popcount.

// A warp packs one word of each of a partition's k masks, for k up to 32.
PLAIN_KERNEL pack_masks(i64 jobs, i64 team_size, SIDE_PARAMETERS(x), i64 n, i64 k, unsigned* masks) {
    const i64 words = (n + WARP - 1) / WARP;
    for_each_team(jobs, team_size, [&](i64 job, Team lanes) {
        const i64 row = job / words, word = job % words, item = word * WARP + lanes.rank;
        const i64 code = item < n ? SIDE(x).row(row)[item] : -1;
        unsigned own = 0;
        for (int cluster = 0; cluster < k; ++cluster) {
            const unsigned bits = __ballot_sync(ALL_LANES, code == cluster);
            if (cluster == lanes.rank) own = bits;
        }
        if (lanes.rank < k) masks[(row * k + lanes.rank) * words + word] = own;
    });
}

constexpr int PATCH = 4;  // a thread counts PATCH by PATCH cells in registers
constexpr int THREADS_ALONG = TILE_B / PATCH, THREADS_DOWN = TILE_A / PATCH;
static_assert(THREADS_ALONG * THREADS_DOWN == THREADS, "the patches must cover a tile");
static_assert(TILE_PITCH == WARP + 1, "a warp loads a line, and an odd pitch spreads the banks");

// Copies 32 words of `height` masks to shared memory, with zeros past either end.
__device__ inline void load_tile(const unsigned* masks, i64 count, i64 words, i64 first_mask,
                                 i64 first_word, int height, unsigned* tile) {
    const int lane = threadIdx.x % WARP;
    for (int line = threadIdx.x / WARP; line < height; line += THREADS / WARP) {
        const i64 mask = first_mask + line, word = first_word + lane;
        const bool inside = mask < count && word < words;
        tile[line * TILE_PITCH + lane] = inside ? masks[mask * words + word] : 0;
    }
}

// A block intersects TILE_A masks of `a` with TILE_B of `b`, and files the counts in their tables.
PLAIN_KERNEL intersect_masks(i64 tiles, i64 team_size, const unsigned* a, i64 count_a, i64 k,
                             const unsigned* b, i64 count_b, i64 l, i64 words, int* tables) {
    unsigned *const tile_a = (unsigned*)shared_memory, *const tile_b = tile_a + TILE_A * TILE_PITCH;
    const int down = threadIdx.x / THREADS_ALONG, along = threadIdx.x % THREADS_ALONG;
    const i64 across = (count_b + TILE_B - 1) / TILE_B;
    for (i64 tile = blockIdx.x; tile < tiles; tile += gridDim.x) {
        const i64 top = tile / across * TILE_A, left = tile % across * TILE_B;
        int counts[PATCH][PATCH] = {};
        for (i64 first_word = 0; first_word < words; first_word += WARP) {
            load_tile(a, count_a, words, top, first_word, TILE_A, tile_a);
            load_tile(b, count_b, words, left, first_word, TILE_B, tile_b);
            __syncthreads();
            const int depth = lesser(words - first_word, (i64)WARP);
            for (int word = 0; word < depth; ++word) {
#pragma unroll
                for (int cell = 0; cell < PATCH * PATCH; ++cell) {
                    const int i = cell / PATCH, j = cell % PATCH;
                    counts[i][j] += __popc(tile_a[(down + i * THREADS_DOWN) * TILE_PITCH + word] &
                                           tile_b[(along + j * THREADS_ALONG) * TILE_PITCH + word]);
                }
            }
            __syncthreads();
        }
#pragma unroll
        for (int cell = 0; cell < PATCH * PATCH; ++cell) {
            const i64 i = top + down + cell / PATCH * THREADS_DOWN;
            const i64 j = left + along + cell % PATCH * THREADS_ALONG;
            if (i < count_a && j < count_b)
                tables[(i / k * (count_b / l) + j / l) * k * l + i % k * l + j % l] =
                    counts[cell / PATCH][cell % PATCH];
        }
    }
}
