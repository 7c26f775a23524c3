// Counting with more clusters, by scatter-add: each item adds 1 to its cell.

// Turns four bytes into codes, and sets a sign bit in `seen` if one of them is k or more. The range
// has at most 128 labels, all within the type's. So a byte that borrows from its neighbour, or carries
// into it, is out of range itself.
template <class Label>
__device__ inline u32 four_codes(Side<Label> side, u32 k, u32 word, u32& seen) {
    const u32 flip = (Label)-1 < 0 ? 0x80 * EACH_BYTE : 0;
    const u32 codes = (word ^ flip) - ((u8)side.low * EACH_BYTE ^ flip);
    seen |= codes | (codes + (0x80 - k) * EACH_BYTE);
    return codes;
}

// A TEAM reads two rows, and tells each thread whether it met a label out of range. Other labels go
// to `add` as codes, or to `add_four` as the bytes of a word if the LAYOUT is by words.
template <int TEAM, int LAYOUT, class A, class B, class Add, class AddFour>
__device__ inline bool scatter(Side<A> a, const A* x, u32 k, Side<B> b, const B* y, u32 l, int length,
                               int rank, Add add, AddFour add_four) {
    bool missed = false;
    const auto add_labels = [&](A first, B second) {
        const auto row = a.code(first);
        const auto column = b.code(second);
        if (row >= k || column >= l) missed = true;
        else add((u32)row, (u32)column);
    };
    if constexpr (LAYOUT == BY_ITEM) {
        constexpr int AHEAD = sizeof(A) + sizeof(B) > 9 ? 4 : 8;  // loads that wait for memory together
        int left = length - rank;
        x += rank, y += rank;
        for (; left > (AHEAD - 1) * TEAM; left -= AHEAD * TEAM, x += AHEAD * TEAM, y += AHEAD * TEAM) {
            A firsts[AHEAD];
            B seconds[AHEAD];
#pragma unroll
            for (int i = 0; i < AHEAD; ++i) firsts[i] = x[i * TEAM], seconds[i] = y[i * TEAM];
#pragma unroll
            for (int i = 0; i < AHEAD; ++i) add_labels(firsts[i], seconds[i]);
        }
        for (int i = 0; i < left; i += TEAM) add_labels(x[i], y[i]);
    } else {
        // The words follow the alignment of y, and each one of x is cut from the two around it. No
        // word reaches outside its row, which leaves fewer than 32 labels at the ends to read singly.
        int head = 0, shift = 0, words = length / 8;
        if (LAYOUT == BY_WORD) {
            head = -(u64)y % 8, shift = (u64)(x + head) % 8;
            head = lesser(head < shift ? head + 8 : head, length);
            words = greater(length - head - (8 - shift) % 8, 0) / 8;
            if (const int item = rank < head ? rank : rank + 8 * words; item < length) add_labels(x[item], y[item]);
        }
        const u64 *xs = (const u64*)(x + head - shift) + rank, *ys = (const u64*)(y + head) + rank;
        u32 seen = 0;
#pragma unroll 1
        for (int left = words - rank; left > 0; left -= 4 * TEAM, xs += 4 * TEAM, ys += 4 * TEAM) {
            u32 rows[8], columns[8];
            u64 first = 0, second = 0;
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                // A lane that has run out of words keeps its last ones, so their test needs no branch.
                if (i * TEAM < left) {
                    first = bytes_from(shift, xs[i * TEAM], shift ? xs[i * TEAM + 1] : 0);
                    second = ys[i * TEAM];
                }
#pragma unroll
                for (int half = 0; half < 2; ++half) {
                    rows[2 * i + half] = four_codes(a, k, first >> 32 * half, seen);
                    columns[2 * i + half] = four_codes(b, l, second >> 32 * half, seen);
                }
            }
            if (seen & 0x80 * EACH_BYTE) break;
#pragma unroll
            for (int i = 0; i < 4 && i * TEAM < left; ++i)
                add_four(rows[2 * i], columns[2 * i]), add_four(rows[2 * i + 1], columns[2 * i + 1]);
        }
        missed |= (seen & 0x80 * EACH_BYTE) != 0;
    }
    return missed;
}

// Multiplies the two halves of a word by the `first` of some bytes and the next, and adds both products
// to `sum`. That is one instruction on every card but the P100. `first` is 0 or 2.
__device__ inline u32 dot(u32 halves, u32 bytes, int first, u32 sum) {
#if __CUDA_ARCH__ == 600
    return sum + (halves & 0xffff) * (u8)(bytes >> 8 * first) + (halves >> 16) * (u8)(bytes >> (8 * first + 8));
#else
    return first ? __dp2a_hi(halves, bytes, sum) : __dp2a_lo(halves, bytes, sum);
#endif
}

// Adds a multiple of one of four bytes to `sum`. The `factor` has 16 bits.
__device__ inline u32 add_byte(u32 sum, u32 factor, u32 bytes, int i) {
    return dot(factor << i % 2 * 16, bytes, i & 2, sum);
}

// A TEAM, which is a warp or a block, takes a pair or one of its `parts`. Its table lies in shared
// memory, where atomics are quick, unless it is too large and must be counted IN_GLOBAL memory. If
// `crossed` is not 0, side b has that many rows, and each row of side a meets all of them.
template <class A, class B, int TEAM, int LAYOUT, int NEEDED>
KERNEL count_many(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 parts,
                  i64 part_length, i64 crossed, i64 k, i64 l, OUTPUT_PARAMETERS) {
    for_each_team(jobs, TEAM, [&](i64 job, Team team) {
        const i64 pair = NEEDED & IN_PARTS ? job / parts : job;
        const u32 begin = NEEDED & IN_PARTS ? job % parts * part_length : 0;
        const A* x = SIDE(A, a).row(crossed ? pair / crossed : pair) + begin;
        const B* y = SIDE(B, b).row(crossed ? pair % crossed : pair) + begin;
        int* const counts = NEEDED & IN_GLOBAL ? tables + pair * (k * l + k + l)
                                               : (int*)shared_memory + threadIdx.x / TEAM * pitch_of(k, l);
        if (!(NEEDED & IN_GLOBAL)) team.clear(counts, k * l), team.sync();
        const auto add = [&](u32 row, u32 column) {
            if (NEEDED & IN_GLOBAL) atomicAdd(counts + row * l + column, 1);
            else atomicAdd(counts + (row * (u32)l + column), 1);
        };
        const auto add_four = [&](u32 rows, u32 columns) {
#pragma unroll
            for (int i = 0; i < 4; ++i) add(0, add_byte(add_byte(0, l, rows, i), 1, columns, i));
        };
        const int length = lesser(n - begin, part_length);
        bool missed = scatter<TEAM, LAYOUT>(SIDE(A, a), x, k, SIDE(B, b), y, l, length, team.rank, add, add_four);
        missed = team.any(missed);
        if (!(NEEDED & IN_GLOBAL)) OUTPUT.finish<NEEDED>(pair, {counts, k * l, (int)k, (int)l}, team, !missed);
        else if (missed) OUTPUT.pass_over(pair, team, false);
        team.sync();
    });
}

// The same for bytes, up to 64 clusters a side and fewer than 65,536 items, if no more than entropies
// are NEEDED. Two neighbouring cells then share a word, and a row of the table is WIDTH words, which
// is odd so that the lanes use different banks. A warp takes `batch` pairs in turn. Each lane takes two
// columns, and in one pass adds them up, squares their cells and clears them for the next pair.
template <class A, class B, int WIDTH, int LAYOUT, int NEEDED>
KERNEL count_packed(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 batch,
                    i64 crossed, i64 k, i64 l, OUTPUT_PARAMETERS) {
    const int height = (k + ROWS_AT_ONCE - 1) / ROWS_AT_ONCE * ROWS_AT_ONCE;
    const int base = threadIdx.x / WARP * height * WIDTH;
    int* const table = (int*)shared_memory + base;
    const Terms terms{known, n, true};
    const auto add = [&](u32 row, u32 column) {
        atomicAdd(table + (row * WIDTH + column / 2), 1 << column % 2 * 16);
    };
    const auto add_four = [&](u32 rows, u32 columns) {
        const u32 evens = columns & 0xfe * EACH_BYTE, odds = columns & EACH_BYTE;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            // With a row beside its column, one product gives their word's offset in bytes.
            const u32 places = __byte_perm(rows, evens, i < 2 ? 0x5140 : 0x7362);
            const u32 offset = dot(4 * WIDTH | 2 << 16, places, i % 2 * 2, 4 * base);
            atomicAdd((int*)((char*)shared_memory + offset), add_byte(1, 0xffff, odds, i));
        }
    };
    struct Sums {
        u32 squares = 0, occupied = 0;
        FixedSum entropy;
    };
    const auto include = [&](Sums& sums, u32 count) {
        sums.squares += count * count, sums.occupied += count > 0;
        if (NEEDED & NEEDS_ENTROPIES) terms.add_entropy(count, sums.entropy);
    };
    for_each_team(jobs, WARP, [&](i64 job, Team warp) {
        warp.clear(table, height * WIDTH);
        Sums rows;
        bool rows_known = false;  // a lone reference has the same sizes in every pair
        u32 pair = job * batch;  // a record of 2^32 pairs would fit on no card
#pragma unroll 1
        for (int left = lesser(batch, pairs - pair); left; --left, ++pair) {
            const u32 first = (u32)crossed ? pair / (u32)crossed : pair;
            const A* const x = SIDE(A, a).row(first);
            const B* const y = SIDE(B, b).row(pair - first * (u32)crossed);
            __syncwarp();
            const bool strayed = scatter<WARP, LAYOUT>(SIDE(A, a), x, k, SIDE(B, b), y, l, n, lane(), add, add_four);
            const bool complete = !warp.any(strayed);
            if (!rows_known) {
                rows = {};
#pragma unroll 1
                for (int row = lane(); row < height; row += WARP) {
                    u32 halves = 0;
#pragma unroll
                    for (int i = 0; i < WIDTH; ++i) halves += table[row * WIDTH + i];
                    include(rows, (halves & 0xffff) + (halves >> 16));
                }
                rows_known = complete && !a_down;
                __syncwarp();
            }
            Sums columns;
            FixedSum entropy;
            // A square is the cell times its low byte, plus 256 times the cell times its high byte.
            u32 sizes = 0, low = 0, high = 0;
            if (lane() < WIDTH) {
                constexpr int ROWS = NEEDED & NEEDS_ENTROPIES ? 1 : ROWS_AT_ONCE;
#pragma unroll 1
                for (int *word = table + lane(), below = height; below; below -= ROWS)
#pragma unroll
                    for (int i = 0; i < ROWS; ++i, word += WIDTH) {
                        const u32 halves = *word;
                        *word = 0, sizes += halves;
                        const u32 bytes = __byte_perm(halves, 0, 0x3120);
                        low = dot(halves, bytes, 0, low), high = dot(halves, bytes, 2, high);
                        if (NEEDED & NEEDS_ENTROPIES)
                            terms.add_entropy(halves & 0xffff, entropy), terms.add_entropy(halves >> 16, entropy);
                    }
            }
            include(columns, sizes & 0xffff), include(columns, sizes >> 16);
            u32 fields[CLUSTERS_B + 1];
            fields[ITEMS] = lane() ? 0 : n, fields[SQUARES] = low + 256 * high;
            fields[SQUARES_A] = rows.squares, fields[CLUSTERS_A] = rows.occupied;
            fields[SQUARES_B] = columns.squares, fields[CLUSTERS_B] = columns.occupied;
            sum_across_lanes<WARP>(fields);
            if (lane() <= CLUSTERS_B) records[lane() * pairs + pair] = complete ? (i64)fields[0] : -1;  // passed over
            if (NEEDED & NEEDS_ENTROPIES) {
                const Record record{records + pair, pairs, warp, true};
                record.add(ENTROPY, entropy);
                record.add(ENTROPY_A, rows.entropy), record.add(ENTROPY_B, columns.entropy);
            }
        }
        __syncwarp();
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
